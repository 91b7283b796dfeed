import { Inflate, deflate } from 'pako';
import { ProtocolError } from '../protocol/errors.js';
import type { Endpoint, Platform, Socket, SocketEvents } from './platform.js';

function open({ url }: Endpoint, events: SocketEvents): Socket {
  const webSocket = new WebSocket(url);
  let opened = false;
  webSocket.binaryType = 'arraybuffer';
  webSocket.onopen = () => {
    opened = true;
    events.onOpen();
  };
  webSocket.onmessage = ({ data }) => events.onData(new Uint8Array(data as ArrayBuffer));
  // A browser does not tell a page why.
  webSocket.onclose = () =>
    events.onClose(
      opened ? undefined : { message: "it failed; see the browser's console and the daemon's log" },
    );
  return {
    get buffered() {
      return webSocket.bufferedAmount;
    },
    send(packages) {
      if (webSocket.readyState !== WebSocket.OPEN) return;
      for (const bytes of packages) webSocket.send(bytes as Uint8Array<ArrayBuffer>);
    },
    close: () => webSocket.close(),
    destroy: () => webSocket.close(),
  };
}

/** pako has no limit of its own, so the output is counted as it comes. */
function inflate(bytes: Uint8Array, maxBytes: number): Uint8Array {
  const chunks: Uint8Array[] = [];
  let size = 0;
  const inflater = new Inflate();
  inflater.onData = (chunk) => {
    size += chunk.length;
    if (size > maxBytes) throw new ProtocolError(`The body inflates to over ${maxBytes} bytes`);
    chunks.push(chunk);
  };
  inflater.push(bytes, true);
  if (inflater.err || !inflater.ended) throw new ProtocolError('The body is not valid zlib');
  const whole = new Uint8Array(size);
  let at = 0;
  for (const chunk of chunks) {
    whole.set(chunk, at);
    at += chunk.length;
  }
  return whole;
}

export const browserPlatform: Platform = {
  prepare(endpoints, { ca, fingerprint, cert, key }) {
    const raw = endpoints.find(({ webSocket }) => !webSocket);
    if (raw)
      throw new TypeError(
        `A browser cannot open ${raw.url}; use ${raw.secure ? 'wss' : 'ws'}:// with the same port`,
      );
    // Ignoring these would leave the page believing in a check that is not made.
    if (ca ?? fingerprint ?? cert ?? key)
      throw new TypeError('A browser handles certificates by itself; remove ca, fingerprint, cert and key');
    return open;
  },
  deflate: (bytes) => deflate(bytes, { level: 1 }),
  inflate,
};
