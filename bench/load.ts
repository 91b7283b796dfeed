import { once } from 'node:events';
import { type Socket, connect } from 'node:net';
import { PUSH, REQUEST, encodeMessage, readMessageHead } from '../protocol/messages.js';
import {
  DATA,
  HANDSHAKE,
  HANDSHAKE_ACK,
  PackageReader,
  RECEIPT,
  encodePackage,
} from '../protocol/packages.js';
import { utf8 } from '../protocol/text.js';
import { encodeCount } from '../protocol/varint.js';

/** 100 bytes as JSON. */
const MOVE = {
  uid: 480213,
  name: 'runner-7731',
  x: 2048.5,
  y: 311.75,
  hp: 64,
  action: 'jump',
  ts: 1760000000000,
};
const MOVE_BYTES = Buffer.from(JSON.stringify(MOVE));
const CONTROL_ID = 1_000_000;

const request = (id: number, name: string, params: object) =>
  encodeMessage({ type: REQUEST, id, route: `bench.main.${name}`, body: utf8(JSON.stringify(params)) });

/** A client that is cheaper than any server, and checks every byte of every reply and push. */
class LoadClient {
  readonly maxBodyBytes = Infinity;
  readonly limitName = '';
  onEcho: (id: number) => void = () => undefined;
  onPush: () => void = () => undefined;
  readonly #socket: Socket;
  readonly #resume: boolean;
  #output: Uint8Array[] = [];
  #received = 0;
  #wake: () => void = () => undefined;

  constructor(port: number, resume: boolean) {
    const reader = new PackageReader<Buffer>(this, (size) => Buffer.alloc(size));
    this.#resume = resume;
    this.#socket = connect({ host: '127.0.0.1', port, noDelay: true }).on('data', (chunk: Buffer) => {
      reader.push(chunk);
      this.flush();
    });
  }

  async open(): Promise<this> {
    await once(this.#socket, 'connect');
    const sys = this.#resume ? { ext: { errors: true, streams: true, resume: true } } : {};
    await this.#exchange(encodePackage(HANDSHAKE, utf8(JSON.stringify({ sys }))));
    return this;
  }

  call(name: string, params: object): Promise<void> {
    return this.#exchange(request(CONTROL_ID, name, params));
  }

  send(bytes: Uint8Array): void {
    this.#output.push(bytes);
  }

  /** With resume, every write carries a receipt, as in our SDKs. */
  flush(): void {
    if (this.#output.length === 0) return;
    if (this.#resume && this.#received > 0)
      this.#output.unshift(encodePackage(RECEIPT, encodeCount(this.#received)));
    this.#socket.write(Buffer.concat(this.#output));
    this.#output = [];
  }

  close(): void {
    this.#socket.destroy();
  }

  onPackage(type: number, bytes: Buffer, start: number, end: number): boolean {
    if (type === HANDSHAKE) {
      const answer = bytes.toString('utf8', start, end);
      if (!answer.includes('"code":200') || answer.includes('"resume"') !== this.#resume)
        throw new Error(answer);
      this.send(encodePackage(HANDSHAKE_ACK));
      this.#wake();
    } else if (type === DATA) {
      this.#received++;
      const { type: kind, id, bodyStart } = readMessageHead(bytes, start, end, () => '');
      if (id === CONTROL_ID && end - bodyStart <= 2) this.#wake();
      else if (MOVE_BYTES.compare(bytes, bodyStart, end) !== 0)
        throw new Error(bytes.toString('utf8', bodyStart, end));
      else if (kind === PUSH) this.onPush();
      else this.onEcho(id);
    }
    return true;
  }

  #exchange(bytes: Uint8Array): Promise<void> {
    this.send(bytes);
    this.flush();
    return new Promise((resolve) => (this.#wake = resolve));
  }
}

export interface Load {
  /** Checked operations so far. */
  count(): number;
  /** Resolves once all that was asked for has come, so that a lost reply fails the run. */
  stop(): Promise<void>;
}

const openMany = (count: number, port: number, resume: boolean) =>
  Promise.all(Array.from({ length: count }, () => new LoadClient(port, resume).open()));

/** 50 connections that each keep `depth` calls in flight. */
export async function startEcho(port: number, depth: number, resume: boolean): Promise<Load> {
  const clients = await openMany(50, port, resume);
  const requests = Array.from({ length: depth }, (_, index) => request(index + 1, 'echo', MOVE));
  let count = 0;
  let unanswered = clients.length * depth;
  let onIdle: (() => void) | undefined;
  for (const client of clients) {
    client.onEcho = (id) => {
      count++;
      if (!onIdle) client.send(requests[id - 1]!);
      else if (--unanswered === 0) onIdle();
    };
    for (const bytes of requests) client.send(bytes);
    client.flush();
  }
  return {
    count: () => count,
    async stop() {
      await new Promise<void>((resolve) => (onIdle = resolve));
      for (const client of clients) client.close();
    },
  };
}

/** 1,000 members of a channel, and one client that asks for a burst whenever the last has reached them all. */
export async function startFanOut(port: number, burst: number): Promise<Load> {
  const [control] = await openMany(1, port, false);
  const members: LoadClient[] = [];
  while (members.length < 1000) members.push(...(await openMany(100, port, false)));
  await Promise.all(members.map((member) => member.call('join', { room: 'arena' })));
  let count = 0;
  let running = true;
  let onDelivered: () => void;
  for (const member of members)
    member.onPush = () => ++count % (members.length * burst) === 0 && onDelivered();
  const rounds = (async () => {
    while (running) {
      const delivered = new Promise<void>((resolve) => (onDelivered = resolve));
      await Promise.all([delivered, control!.call('blast', { room: 'arena', count: burst, payload: MOVE })]);
    }
  })();
  return {
    count: () => count,
    async stop() {
      running = false;
      await rounds;
      for (const client of [control!, ...members]) client.close();
    },
  };
}
