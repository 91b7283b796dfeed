import { once } from 'node:events';
import { type Socket, connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { type Address, HOST } from './connection.js';

/** All sockets read into this, which keeps the generator cheaper than the servers that it drives. */
const READ_BUFFER = Buffer.allocUnsafe(256 * 1024);

/** A TCP or TLS socket that writes once a turn. */
export class Wire {
  /** The bytes are valid during the call only. */
  onBytes: (bytes: Buffer) => void = () => undefined;
  readonly opened: Promise<unknown>;
  readonly #socket: Socket;
  #output: Buffer[] = [];

  constructor({ port, ca }: Address) {
    const callback = (length: number) => {
      this.onBytes(READ_BUFFER.subarray(0, length));
      return true;
    };
    const options = { host: HOST, port, onread: { buffer: READ_BUFFER, callback } };
    this.#socket = (ca ? connectTls({ ...options, ca }) : connect(options)).setNoDelay(true);
    this.#socket.on('close', () => {
      throw new Error('The server closed a connection');
    });
    this.opened = once(this.#socket, ca ? 'secureConnect' : 'connect');
  }

  send(bytes: Buffer): void {
    if (this.#output.push(bytes) === 1) process.nextTick(this.#flush);
  }

  readonly #flush = (): void => {
    const output = this.#output;
    this.#output = [];
    this.#socket.write(output.length === 1 ? output[0]! : Buffer.concat(output));
  };
}
