import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';

export type UpgradeRequest = Pick<IncomingMessage, 'method' | 'headers' | 'socket'>;

const MAX_BYTES = 4096;
const FIRST_LINE = /^GET \/[!-~]* HTTP\/1\.1$/;
const HEADER = /^([\w-]+):([ -~]*)$/;
const OFFERS_UPGRADE = /^(keep-alive, ?)?upgrade$/i;
const BODY_HEADERS = ['content-length', 'transfer-encoding', 'expect'];

/**
 * Reads a request for a WebSocket as browsers and game engines send it: in one chunk, with nothing unusual and nothing
 * after it. Node's HTTP server costs far more time and memory for each client, so it gets only the other requests.
 */
export function readUsualUpgrade(socket: Socket, chunk: Buffer): UpgradeRequest | undefined {
  const text = chunk.length <= MAX_BYTES ? chunk.toString('latin1') : '';
  if (!text.endsWith('\r\n\r\n')) return undefined;
  const [first = '', ...lines] = text.slice(0, -4).split('\r\n');
  if (!FIRST_LINE.test(first)) return undefined;
  const headers: IncomingHttpHeaders = {};
  for (const line of lines) {
    const match = HEADER.exec(line);
    const name = match?.[1]!.toLowerCase();
    // This also leaves out a repeated header, and a name such as __proto__ that every object has.
    if (name === undefined || name in headers || BODY_HEADERS.includes(name)) return undefined;
    headers[name] = match![2]!.trim();
  }
  const { host, connection = '', upgrade } = headers;
  const isUpgrade =
    host !== undefined && OFFERS_UPGRADE.test(connection) && upgrade?.toLowerCase() === 'websocket';
  return isUpgrade ? { method: 'GET', headers, socket } : undefined;
}
