import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { WebSocket, WebSocketServer } from 'ws';
import { ProtocolError, limitError } from '../../protocol/errors.js';
import { MAX_HANDSHAKE_BYTES } from '../../protocol/handshake.js';
import { HEADER_BYTES } from '../../protocol/packages.js';
import type { Meter } from '../base/meter.js';
import { SocketLink } from './socket-link.js';

const BINARY_FRAME = 0x82;
const NORMAL_CLOSURE = 1000;
const MESSAGE_TOO_BIG = 1009;
const MAX_PONG_BACKLOG = 1024 * 1024;

/** A client that pings and never reads must not grow the socket's buffer. */
export function answerPings(webSocket: WebSocket, socket: Duplex): void {
  webSocket.on('ping', (data) => {
    if (socket.writableLength < MAX_PONG_BACKLOG) webSocket.pong(data);
  });
}

/** ws closes on an oversized message before it reports one; this lets us name the limit first. */
class ReportingWebSocket extends WebSocket {
  override close(code?: number, data?: string | Buffer): void {
    if (code === MESSAGE_TOO_BIG && this.readyState === WebSocket.OPEN) this.emit('oversize');
    super.close(code, data);
  }
}

/** ws does the upgrade, the reading and the control frames. We frame what we send, so that a batch is one write. */
class WebSocketLink extends SocketLink {
  readonly #webSocket: WebSocket;

  constructor(socket: Socket, address: string, webSocket: WebSocket, maxMessageBytes: number) {
    super(socket, address);
    this.#webSocket = webSocket;
    webSocket.on('message', (data: Buffer, isBinary: boolean) => {
      if (isBinary) this.receiver?.onBytes(data, true);
      else this.receiver?.onFault(new ProtocolError('WebSocket messages must be binary, not text'));
    });
    webSocket.on('oversize', () => {
      const what = 'A WebSocket message is too large';
      this.receiver?.onFault(limitError('TOO_LARGE', what, 'maxMessageBytes', maxMessageBytes));
    });
    webSocket.on('error', (error) => this.receiver?.onFault(new ProtocolError(error.message)));
    answerPings(webSocket, socket);
  }

  override get framing(): string {
    return 'websocket';
  }

  override pause(): void {
    this.#webSocket.pause();
  }

  override resume(): void {
    this.#webSocket.resume();
  }

  override prefixFor(length: number): string {
    if (length < 126) return String.fromCharCode(BINARY_FRAME, length);
    const low = String.fromCharCode((length >> 8) & 0xff, length & 0xff);
    if (length < 0x10000) return String.fromCharCode(BINARY_FRAME, 126) + low;
    return String.fromCharCode(BINARY_FRAME, 127, 0, 0, 0, 0, length >> 24, (length >> 16) & 0xff) + low;
  }

  protected override isWritable(): boolean {
    return this.#webSocket.readyState === WebSocket.OPEN && super.isWritable();
  }

  protected override end(reason: string): void {
    this.#webSocket.close(NORMAL_CLOSURE, reason);
  }
}

export class WebSockets {
  readonly #server: WebSocketServer;
  readonly #maxMessageBytes: number;
  readonly #meter: Meter | undefined;

  constructor(maxMessageBytes: number, meter: Meter | undefined) {
    this.#meter = meter;
    this.#maxMessageBytes = maxMessageBytes;
    this.#server = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      autoPong: false,
      maxPayload: HEADER_BYTES + Math.max(maxMessageBytes, MAX_HANDSHAKE_BYTES),
      WebSocket: ReportingWebSocket,
    });
  }

  upgrade(request: IncomingMessage, head: Buffer, address: string, onLink: (link: SocketLink) => void): void {
    const { socket } = request;
    const meter = this.#meter;
    this.#server.handleUpgrade(request, socket, head, (webSocket) => {
      // These run before and after ws's own listener, so that the messages of one read share one reading of the
      // clock.
      if (meter?.isOn) socket.prependListener('data', meter.beginRead).on('data', meter.endRead);
      onLink(new WebSocketLink(socket, address, webSocket, this.#maxMessageBytes));
    });
  }
}
