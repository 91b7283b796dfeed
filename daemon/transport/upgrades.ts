import type { IncomingMessage, Server } from 'node:http';
import type { Duplex } from 'node:stream';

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

/** Asks for a close too, so that a socket goes back only once. */
function withoutUpgrade({ method, url, httpVersion, headersDistinct }: IncomingMessage): Buffer {
  const headers = { ...headersDistinct, upgrade: [], connection: ['close'] };
  const lines = Object.entries(headers).flatMap(([name, values]) =>
    values.map((value) => `${name}:${value}`),
  );
  return Buffer.from([`${method} ${url} HTTP/${httpVersion}`, ...lines, '\r\n'].join('\r\n'), 'latin1');
}

export function refuseUpgrade(stream: Duplex, status: string, text: string): void {
  const headers = `Connection: close\r\nContent-Type: text/plain\r\nContent-Length: ${text.length}`;
  stream.end(`HTTP/1.1 ${status}\r\n${headers}\r\n\r\n${text}`, () => stream.destroy());
}
