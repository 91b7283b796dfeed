import { once } from 'node:events';
import { type IncomingMessage, request as requestHttp } from 'node:http';
import { request as requestHttps } from 'node:https';
import { json } from 'node:stream/consumers';
import { ByteConnection } from './byte-connection.js';
import { type Address, type Connect, HOST } from './connection.js';
import { requirePeer } from './peer-modules.js';
import { BINARY, WebSocketWire, frame } from './websocket.js';

const JOIN_ROOM = 10;
const ROOM_DATA = 13;

/** The message types of peers/colyseus.js. Numbers are cheaper there than names. */
const TYPES = { echo: 1, echoMany: 1, echoRich: 1, join: 2, blast: 3, reply: 4, push: 5 };

interface Seat {
  room: { processId: string; roomId: string };
  sessionId: string;
}

interface MessagePack {
  Packr: new (options: { useRecords: boolean }) => { pack(value: unknown): Buffer };
}

async function reserveSeat({ port, ca }: Address): Promise<Seat> {
  const options = { host: HOST, port, ca, method: 'POST', path: '/matchmake/joinOrCreate/bench' };
  // Without an agent the connection closes, and so does not count as an idle client's memory.
  const request = (ca ? requestHttps : requestHttp)({ ...options, agent: false }).end('{}');
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  return (await json(response)) as Seat;
}

export function colyseusConnector(): Connect {
  const packer = new (requirePeer<MessagePack>('@colyseus/msgpackr').Packr)({ useRecords: false });
  const message = (type: number, value: unknown) =>
    Buffer.concat([Buffer.from([ROOM_DATA, type]), packer.pack(value)]);
  return async (address) => {
    const { room, sessionId } = await reserveSeat(address);
    const wire = new WebSocketWire(address, `/${room.processId}/${room.roomId}?sessionId=${sessionId}`);
    const connection = new ByteConnection(wire, {
      request: ({ id, method, params }) => frame(BINARY, message(TYPES[method], [id, params])),
      reply: ({ id, reply }) => message(TYPES.reply, [id, reply]),
      push: (data) => message(TYPES.push, data),
    });
    return new Promise((resolve) => {
      wire.onMessage = (bytes, start, end) => {
        if (bytes[start] !== JOIN_ROOM) return connection.receive(bytes, start, end);
        wire.send(frame(BINARY, Buffer.from([JOIN_ROOM])));
        resolve(connection);
      };
    });
  };
}
