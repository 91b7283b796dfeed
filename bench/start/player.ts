import { createHmac, randomBytes } from 'node:crypto';
import { type SecureContext, type TLSSocket, connect } from 'node:tls';
import { HOST } from '../clients/connection.js';
import { BINARY, frame } from '../clients/websocket.js';

export const MOVE = JSON.stringify({ uid: 1, name: 'a', x: 1.5, y: 2, hp: 3, action: 'run', ts: 4 });
const ROUTE = 'bench.main.echo';

export interface Server {
  port: number;
  context: SecureContext;
  /** With it, a player opens a WebSocket and logs in with a JWT. Without it, the player speaks bare TLS. */
  secret?: string;
}

export interface Player {
  socket: TLSSocket;
  ticket?: Buffer;
}

/** What a player sends, and the text that ends the answer. */
type Step = [request: Buffer, awaited: string];

function packageOf(type: number, text = ''): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(4), Buffer.from(text)]);
  bytes.writeUInt32BE(type * 2 ** 24 + bytes.length - 4);
  return bytes;
}

function tokenFor(secret: string): string {
  const claims = { sub: randomBytes(8).toString('hex'), exp: Math.round(Date.now() / 1000) + 600 };
  const text = [{ alg: 'HS256', typ: 'JWT' }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${text}.${createHmac('sha256', secret).update(text).digest('base64url')}`;
}

/** The request has the headers that a browser sends. */
function upgradeTo(port: number): Buffer {
  const lines = [
    'GET / HTTP/1.1',
    `Host: ${HOST}:${port}`,
    'Connection: Upgrade',
    'Pragma: no-cache',
    'Cache-Control: no-cache',
    'User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0',
    'Upgrade: websocket',
    `Origin: https://${HOST}:${port}`,
    'Sec-WebSocket-Version: 13',
    'Accept-Encoding: gzip, deflate, br, zstd',
    'Accept-Language: en-US,en;q=0.9',
    `Sec-WebSocket-Key: ${randomBytes(16).toString('base64')}`,
    'Sec-WebSocket-Extensions: permessage-deflate; client_max_window_bits',
  ];
  return Buffer.from(`${lines.join('\r\n')}\r\n\r\n`);
}

function stepsFor({ port, secret }: Server): Step[] {
  const wrap = (bytes: Buffer) => (secret ? frame(BINARY, bytes) : bytes);
  const hello = { sys: { type: 'bench', version: '1' }, user: { token: secret && tokenFor(secret) } };
  const firstCall = [packageOf(2), packageOf(4, `\0\x01${String.fromCharCode(ROUTE.length)}${ROUTE}${MOVE}`)];
  const steps: Step[] = [
    [wrap(packageOf(1, JSON.stringify(hello))), '"code":200'],
    [Buffer.concat(firstCall.map(wrap)), MOVE],
  ];
  return secret ? [[upgradeTo(port), '\r\n\r\n'], ...steps] : steps;
}

/** Connects, shakes hands and makes one call. It fails unless a `session` that is given was resumed. */
export function arrive(server: Server, session: Buffer | undefined): Promise<Player> {
  const steps = stepsFor(server);
  const socket = connect({ host: HOST, port: server.port, secureContext: server.context, session });
  const player: Player = { socket };
  let heard = '';
  return new Promise((resolve, reject) => {
    socket
      .setNoDelay(true)
      .on('session', (ticket: Buffer) => (player.ticket = ticket))
      .on('error', reject)
      .on('close', () => reject(new Error(`The server closed a connection after ${JSON.stringify(heard)}`)))
      .on('secureConnect', () => {
        if (session && !socket.isSessionReused()) reject(new Error('The server did not resume a session'));
        else socket.write(steps[0]![0]);
      })
      .on('data', (bytes: Buffer) => {
        heard += bytes.toString('latin1');
        if (!steps[0] || !heard.includes(steps[0][1])) return;
        heard = '';
        steps.shift();
        if (steps[0]) socket.write(steps[0][0]);
        else resolve(player);
      });
  });
}
