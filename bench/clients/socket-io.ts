import { ByteConnection } from './byte-connection.js';
import { type Connect, PUSH_ROUTE } from './connection.js';
import { TEXT, WebSocketWire, frame } from './websocket.js';

// A packet starts with Engine.IO's type; a message, type 4, goes on with Socket.IO's.
const OPEN = '0';
const PING = '2';
const PONG = '3';
const CONNECT = '40';
const EVENT = '42';
const ACK = '43';

const packet = (head: string, ...args: unknown[]) => Buffer.from(head + JSON.stringify(args));

/** Speaks the protocol itself, so that socket.io-client's own cost does not hold the server back. */
export const connectSocketIo: Connect = (address) => {
  const wire = new WebSocketWire(address, '/socket.io/?EIO=4&transport=websocket');
  const connection = new ByteConnection(wire, {
    request: ({ id, method, params }) => frame(TEXT, packet(EVENT + id, method, params)),
    reply: ({ id, reply }) => packet(ACK + id, reply),
    push: (data) => packet(EVENT, PUSH_ROUTE, data),
  });
  return new Promise((resolve) => {
    wire.onMessage = (bytes, start, end) => {
      const type = String.fromCharCode(bytes[start]!);
      if (type === OPEN) wire.send(frame(TEXT, Buffer.from(CONNECT)));
      else if (type === PING) wire.send(frame(TEXT, Buffer.from(PONG)));
      else if (bytes[start + 1] === CONNECT.charCodeAt(1)) resolve(connection);
      else connection.receive(bytes, start, end);
    };
  });
};
