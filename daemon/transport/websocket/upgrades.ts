import { createHash } from 'node:crypto';
import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { UpgradeRequest } from './usual-upgrade.js';

/** RFC 6455 fixes this text, with which a server shows that it has understood the upgrade. */
const KEY_SUFFIX = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
const KEY = /^[A-Za-z0-9+/]{22}==$/;
const VERSIONS = ['13', '8'];
const TOKEN = /^[ \t]*[\w!#$%&'*+.^`|~-]+[ \t]*$/;

/**
 * Node takes any request with an `Upgrade` header for an upgrade, and some HTTP clients offer HTTP/2 with each one.
 * Those go back to the server as the plain requests that they also are.
 */
export function onWebSocketUpgrade(
  server: Server,
  listener: (request: IncomingMessage, head: Buffer) => void,
): void {
  server.on('upgrade', (request: IncomingMessage, _socket: Duplex, head: Buffer) => {
    if (request.headers.upgrade?.toLowerCase() === 'websocket') return listener(request, head);
    const { socket } = request;
    socket.pause().unshift(Buffer.concat([withoutUpgrade(request), head]));
    server.emit('connection', socket);
    socket.resume();
  });
}

/**
 * Rebuilds the request without its upgrade. It adds `Connection: close`, so a socket returns to the server only
 * once.
 */
function withoutUpgrade({ method, url, httpVersion, rawHeaders }: IncomingMessage): Buffer {
  // We avoid `headersDistinct`, because in older releases of Node it throws for a header named __proto__.
  const headers = rawHeaders
    .flatMap((name, at) => (at % 2 === 0 ? `${name}:${rawHeaders[at + 1]}` : []))
    .filter((line) => !/^(upgrade|connection):/i.test(line));
  const lines = [`${method} ${url} HTTP/${httpVersion}`, 'Connection:close', ...headers];
  return Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1');
}

export function refuseUpgrade(stream: Duplex, status: string, text: string, header?: string): void {
  const lines = [`HTTP/1.1 ${status}`, 'Connection: close', 'Content-Type: text/plain', header ?? []].flat();
  stream.end(`${lines.join('\r\n')}\r\nContent-Length: ${text.length}\r\n\r\n${text}`, () =>
    stream.destroy(),
  );
}

/** Returns `undefined` unless the header is a list of different names. */
function readSubprotocols(header: string | undefined): string[] | undefined {
  const entries = header?.split(',') ?? [];
  const names = entries.map((entry) => entry.trim());
  return entries.every((entry) => TOKEN.test(entry)) && new Set(names).size === names.length
    ? names
    : undefined;
}

/** Answers a request for a WebSocket, and returns whether its socket is one now. */
export function answerUpgrade({ method, headers, socket }: UpgradeRequest): boolean {
  const refuse = (text: string, header?: string, status = '400 Bad Request') => {
    refuseUpgrade(socket, status, text, header);
    return false;
  };
  const key = headers['sec-websocket-key'] ?? '';
  const subprotocols = readSubprotocols(headers['sec-websocket-protocol']);
  if (method !== 'GET') return refuse('A WebSocket starts with GET', 'Allow: GET', '405 Method Not Allowed');
  if (headers.upgrade?.toLowerCase() !== 'websocket') return refuse('The header Upgrade must be websocket');
  if (!KEY.test(key)) return refuse('The header Sec-WebSocket-Key is missing or wrong');
  if (!VERSIONS.includes(headers['sec-websocket-version'] ?? '')) {
    const supported = `Sec-WebSocket-Version: ${VERSIONS.join(', ')}`;
    return refuse('The header Sec-WebSocket-Version is missing or wrong', supported);
  }
  if (!subprotocols) return refuse('The header Sec-WebSocket-Protocol cannot be read');
  if (!socket.readable || !socket.writable) {
    socket.destroy();
    return false;
  }
  const proof = createHash('sha1').update(key).update(KEY_SUFFIX).digest('base64');
  // A browser that offers subprotocols fails unless the server picks one.
  const picked = subprotocols.length > 0 ? `Sec-WebSocket-Protocol: ${subprotocols[0]}\r\n` : '';
  socket.write(
    `HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${proof}\r\n${picked}\r\n`,
  );
  // An app's own server may have other settings, and may be given streams that are not sockets.
  if (socket.timeout) socket.setTimeout(0);
  (socket as Partial<Socket>).setNoDelay?.(true);
  return true;
}
