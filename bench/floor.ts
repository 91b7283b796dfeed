// The least that a Node server can do for these workloads: frame, parse, stringify, and write once a turn.
// floor.ts [CERT KEY]
import { readFileSync } from 'node:fs';
import { type AddressInfo, type Socket, createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';

interface Peer {
  socket: Socket;
  output: Buffer[];
}

const rooms = new Map<string, Peer[]>();
let unflushed: Peer[] = [];

function send(peer: Peer, bytes: Buffer): void {
  if (peer.output.push(bytes) === 1 && unflushed.push(peer) === 1) process.nextTick(flush);
}

function flush(): void {
  for (const peer of unflushed) {
    peer.socket.write(peer.output.length === 1 ? peer.output[0]! : Buffer.concat(peer.output));
    peer.output = [];
  }
  unflushed = [];
}

/** A package with `gap` bytes left free between its header and its text. */
function frame(type: number, gap: number, text: string): Buffer {
  const bytes = Buffer.allocUnsafe(4 + gap + Buffer.byteLength(text));
  bytes.writeUInt32BE(type * 2 ** 24 + bytes.length - 4);
  bytes.write(text, 4 + gap);
  return bytes;
}

function handle(peer: Peer, route: string, params: unknown): unknown {
  if (route === 'bench.main.echo' || route === 'bench.main.echoMany' || route === 'bench.main.echoRich')
    return params;
  const { room, count = 0, payload } = params as { room: string; count?: number; payload: unknown };
  const members = rooms.get(room) ?? [];
  if (route === 'bench.main.join' && members.push(peer) === 1) rooms.set(room, members);
  for (let left = count; left > 0; left--) {
    const push = frame(4, 0, `\x06\x06onTick${JSON.stringify(payload)}`);
    for (const member of members) send(member, push);
  }
  return {};
}

function answer(peer: Peer, bytes: Buffer, start: number, end: number): void {
  let routeAt = start + 1;
  while (bytes[routeAt++]! > 127);
  const bodyAt = routeAt + 1 + bytes[routeAt]!;
  const result = handle(
    peer,
    bytes.toString('latin1', routeAt + 1, bodyAt),
    JSON.parse(bytes.toString('utf8', bodyAt, end)),
  );
  const response = frame(4, routeAt - start, JSON.stringify(result));
  response[4] = 4;
  for (let at = start + 1; at < routeAt; at++) response[4 + at - start] = bytes[at]!;
  send(peer, response);
}

function accept(socket: Socket): void {
  const peer: Peer = { socket, output: [] };
  let rest: Buffer | undefined;
  socket.on('error', () => undefined);
  socket.on('data', (chunk: Buffer) => {
    const bytes = rest ? Buffer.concat([rest, chunk]) : chunk;
    let at = 0;
    for (
      let end;
      at + 4 <= bytes.length && (end = at + 4 + bytes.readUIntBE(at + 1, 3)) <= bytes.length;
      at = end
    ) {
      if (bytes[at] === 4) answer(peer, bytes, at + 4, end);
      else if (bytes[at] === 1) send(peer, frame(1, 0, '{"code":200,"sys":{}}'));
    }
    rest = at < bytes.length ? bytes.subarray(at) : undefined;
  });
}

const [cert, key] = process.argv.slice(2).map((path) => readFileSync(path));
const server = cert
  ? createTlsServer({ noDelay: true, cert, key }, accept)
  : createServer({ noDelay: true }, accept);
server.listen(0, '127.0.0.1', () => console.log(`Listening on ${(server.address() as AddressInfo).port}`));
