import assert from 'node:assert/strict';
import { pomeloCodecs } from '../../protocol/bodies.js';
import { HANDSHAKE_OK, type ServerSys } from '../../protocol/handshake.js';
import { type Message, PUSH, REQUEST, RESPONSE, encodeMessage } from '../../protocol/messages.js';
import {
  DATA,
  HANDSHAKE,
  HANDSHAKE_ACK,
  HEADER_BYTES,
  HEARTBEAT,
  PackageReader,
  RECEIPT,
  encodePackage,
} from '../../protocol/packages.js';
import { utf8 } from '../../protocol/text.js';
import { encodeCount } from '../../protocol/varint.js';
import { ByteConnection, type Encoding } from './byte-connection.js';
import { type Address, type Connection, PUSH_ROUTE, routeOf, unexpected } from './connection.js';
import { Receipts } from './receipts.js';
import { BINARY, WebSocketWire, frame } from './websocket.js';
import { Wire } from './wire.js';

interface Options {
  webSocket?: boolean;
  /** Offers pomelod's extensions for protobuf, and fails unless an echo then travels as protobuf both ways. */
  protobuf?: boolean;
  /** Resumes as our SDK does, with a receipt in each write. */
  resume?: boolean;
  /** The server type and the handler, for a game that is not the benchmark's own. */
  handler?: string;
}

type Wrap = (bytes: Uint8Array) => Buffer;

/** Uses whatever dictionary and protos the server announced. */
function encodingFor({ dict, protos }: ServerSys, wrap: Wrap, handler: string | undefined): Encoding {
  const routeFor = (method: Parameters<typeof routeOf>[0]) =>
    handler ? `${handler}.${method}` : routeOf(method);
  const client = pomeloCodecs(protos?.client ?? {});
  const server = pomeloCodecs(protos?.server ?? {});
  const encode = (head: Message, route: string, value: object) => {
    const codec = (head.type === REQUEST ? client : server).get(route);
    const body = codec?.encode(route, value).slice() ?? utf8(JSON.stringify(value));
    if (codec) assert.deepEqual(codec.decode(route, body, 0, body.length), value);
    return encodeMessage({ ...head, route: dict?.[route] ?? route, body });
  };
  const bodyOf = (bytes: Uint8Array) => Buffer.from(bytes.subarray(HEADER_BYTES));
  return {
    request: ({ id, method, params }) => wrap(encode({ type: REQUEST, id }, routeFor(method), params)),
    reply: ({ id, method, reply }) => bodyOf(encode({ type: RESPONSE, id }, routeFor(method), reply)),
    push: (data) => bodyOf(encode({ type: PUSH }, PUSH_ROUTE, data)),
  };
}

/** A stock pomelo client, heartbeats included. */
export async function connectPomelo(
  address: Address,
  { webSocket, protobuf, resume, handler }: Options,
): Promise<Connection> {
  const wire = webSocket ? new WebSocketWire(address, '/') : new Wire(address);
  const wrap: Wrap = (bytes) => (webSocket ? frame(BINARY, bytes) : Buffer.from(bytes));
  let connection: ByteConnection | undefined;
  let onHandshake: (answer: string) => void;
  const receipts = new Receipts((count) => wire.send(wrap(encodePackage(RECEIPT, encodeCount(count)))));
  const sink = {
    maxBodyBytes: Infinity,
    limitName: '',
    onPackage(type: number, bytes: Buffer, start: number, end: number) {
      if (type === DATA && resume) receipts.onPackage(end - start);
      if (type === DATA && connection) connection.receive(bytes, start, end);
      else if (type === HANDSHAKE) onHandshake(bytes.toString('utf8', start, end));
      else if (type !== HEARTBEAT && type !== RECEIPT) throw unexpected(bytes.toString('utf8', start, end));
      return true;
    },
  };
  const reader = new PackageReader<Buffer>(sink, (size) => Buffer.allocUnsafe(size));
  if (wire instanceof Wire) wire.onBytes = (bytes) => reader.push(bytes);
  else wire.onMessage = (bytes, start, end) => reader.push(bytes.subarray(start, end));
  await wire.opened;

  const exact = { errors: true, protos: true, exact: true };
  const ext = resume
    ? { ...exact, zlib: true, bytes: true, streams: true, resume }
    : protobuf
      ? exact
      : undefined;
  const hello = { sys: { type: 'bench', version: '1.0.0', ext } };
  wire.send(wrap(encodePackage(HANDSHAKE, utf8(JSON.stringify(hello)))));
  const answer = await new Promise<string>((resolve) => (onHandshake = resolve));
  const { code, sys } = JSON.parse(answer) as { code: number; sys: ServerSys };
  if (code !== HANDSHAKE_OK) throw new Error(`The server refused a handshake: ${answer}`);
  if (protobuf && !(sys.protos?.client[routeOf('echo')] && sys.protos.server[routeOf('echo')]))
    throw new Error('The server has no protos for the echo');
  wire.send(wrap(encodePackage(HANDSHAKE_ACK)));
  const heartbeat = wrap(encodePackage(HEARTBEAT));
  if (sys.heartbeat) setInterval(() => wire.send(heartbeat), sys.heartbeat * 1000);
  if (resume && !sys.ext?.resume) throw new Error('The server does not resume');
  const send = (bytes: Buffer) => {
    receipts.sendSoon();
    wire.send(bytes);
  };
  return (connection = new ByteConnection(resume ? { send } : wire, encodingFor(sys, wrap, handler)));
}
