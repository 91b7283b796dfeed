import { ByteConnection } from './byte-connection.js';
import { type Connect, PUSH_ROUTE } from './connection.js';
import { TEXT, WebSocketWire, frame } from './websocket.js';

const json = (value: unknown) => Buffer.from(JSON.stringify(value));

/** The JSON arrays of peers/ws.js. */
export const connectPlainWs: Connect = async (address) => {
  const wire = new WebSocketWire(address, '/');
  const connection = new ByteConnection(wire, {
    request: ({ id, method, params }) => frame(TEXT, json([id, method, params])),
    reply: ({ id, reply }) => json([id, reply]),
    push: (data) => json([PUSH_ROUTE, data]),
  });
  wire.onMessage = (bytes, start, end) => connection.receive(bytes, start, end);
  await wire.opened;
  return connection;
};
