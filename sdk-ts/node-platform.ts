import { type OnReadOpts, type Socket as NetSocket, connect as connectTcp } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { deflateSync, inflateSync } from 'node:zlib';
import { WebSocket } from 'ws';
import { HEADER_BYTES, MAX_BODY_BYTES } from '../protocol/packages.js';
import { joinPackages } from './joining.js';
import { TlsDialer, Untrusted } from './node-tls.js';
import type { Endpoint, Platform, Socket, SocketEvents } from './platform.js';

const READ_BYTES = 64 * 1024;

const concat = (parts: Uint8Array[]) => (parts.length === 1 ? parts[0]! : Buffer.concat(parts));

function describe(
  error: Error & { code?: string; reason?: string },
  socket: NetSocket,
): Parameters<SocketEvents['onClose']>[0] {
  if (error instanceof Untrusted) return { message: error.message, untrusted: true };
  if (/ALERT_.*(CERTIFICATE|UNKNOWN_CA)/.test(error.code ?? '')) {
    return { message: 'it wants a client certificate that it trusts; set cert and key', untrusted: true };
  }
  const verdict: unknown = (socket as TLSSocket).authorizationError;
  if (verdict && verdict === error.code) {
    return {
      message: `its certificate is not trusted (${error.message}); set ca or fingerprint`,
      untrusted: true,
    };
  }
  return { message: error.reason ?? (error.message || (error.code ?? 'the connection failed')) };
}

/** Reuses one buffer for all reads. Node's stream would allocate a new one each time. */
function readInto(onBytes: (bytes: Uint8Array) => void): OnReadOpts {
  const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  return {
    buffer,
    callback(length) {
      onBytes(buffer.subarray(0, length));
      return true;
    },
  };
}

function open(endpoint: Endpoint, tls: TlsDialer | undefined, events: SocketEvents): Socket {
  let webSocket: WebSocket | undefined;
  let failure: ReturnType<typeof describe>;
  const fail = (error: Error) => void (failure ??= describe(error, socket));
  let verified = false;
  const onread = endpoint.webSocket ? undefined : readInto((bytes) => verified && events.onData(bytes));
  const onReady = () => {
    verified = true;
    if (!endpoint.webSocket) return events.onOpen();
    const options = {
      createConnection: () => socket,
      perMessageDeflate: false,
      maxPayload: HEADER_BYTES + MAX_BODY_BYTES,
    };
    webSocket = new WebSocket(endpoint.url, options)
      .on('open', () => {
        socket.on('data', () => events.onProgress());
        events.onOpen();
      })
      .on('message', (bytes: Buffer) => events.onData(bytes))
      .on('error', fail)
      .on('close', () => events.onClose(failure));
  };
  const { secure, host, port } = endpoint;
  const socket: NetSocket =
    secure && tls
      ? tls.dial(endpoint, onread, onReady)
      : connectTcp({ host, port, onread, noDelay: true }, onReady);
  // ws may still have messages to deliver when the socket beneath it closes.
  socket.on('error', fail).on('close', () => webSocket ?? events.onClose(failure));
  return {
    get buffered() {
      return socket.writableLength;
    },
    send(packages, joinBytes) {
      if (!webSocket) return void socket.write(concat(packages));
      socket.cork();
      for (const bytes of joinPackages(packages, joinBytes, concat)) webSocket.send(bytes);
      socket.uncork();
    },
    close: () => (webSocket ? webSocket.close() : void socket.end()),
    destroy: () => (webSocket ? webSocket.terminate() : void socket.destroy()),
  };
}

export const nodePlatform: Platform = {
  prepare(endpoints, options) {
    const tls = endpoints.some(({ secure }) => secure) ? new TlsDialer(options) : undefined;
    return (endpoint, events) => open(endpoint, tls, events);
  },
  // These two use Node's buffer pool, which is much cheaper than a new Uint8Array.
  allocate: (size) => Buffer.allocUnsafe(size),
  utf8: (text) => Buffer.from(text),
  deflate: (bytes) => deflateSync(bytes, { level: 1 }),
  inflate: (bytes, maxBytes) => inflateSync(bytes, { maxOutputLength: maxBytes }),
};
