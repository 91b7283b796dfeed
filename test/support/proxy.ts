import { once } from 'node:events';
import { type AddressInfo, type Socket, connect, createServer } from 'node:net';
import type { TestContext } from 'node:test';
import { seededRandom } from './random.js';
import { Collector } from './waiting.js';

export const FAULTS = ['cut', 'reset', 'half-close', 'stall', 'strand'] as const;
export type Fault = (typeof FAULTS)[number];
export type Direction = 'up' | 'down';

const STALL_MS = 30;

export interface FaultPlan {
  seed: number;
  /** A connection breaks after at most this many bytes in one direction. */
  maxBytes: number;
  /** The share of connections that break within their first `handshakeBytes`. Default: 0.2 and 600. */
  handshakeShare?: number;
  handshakeBytes?: number;
}

export interface Injected {
  fault: Fault;
  direction: Direction;
  offset: number;
}

/** One client's connection through the proxy. */
class Passage {
  readonly client: Socket;
  readonly server: Socket;
  /** Directions whose bytes are thrown away. */
  readonly muted = new Set<Direction>();
  /** The daemon's side stays open when the client's closes, as after a phone loses its signal. */
  stranded = false;
  /** The client's side stays open when the daemon's closes. */
  deaf = false;

  constructor(client: Socket, server: Socket) {
    this.client = client;
    this.server = server;
  }

  destroy(): void {
    this.client.destroy();
    this.server.destroy();
  }
}

/** A loopback proxy that breaks connections: on a test's word, or by a seeded plan at random byte offsets. */
class FaultProxy {
  /** The daemon's port; change it to move later connections elsewhere. */
  target: number | (() => number);
  port = 0;
  plan: FaultPlan | undefined;
  /** While true, new connections are closed at once. */
  refusing = false;
  /** Forwards this many bytes at a time, a turn of the event loop apart. */
  trickle = Infinity;
  /** Sees each chunk before it is passed on. */
  onBytes: ((direction: Direction, bytes: Buffer) => void) | undefined;
  /** Changes each chunk on its way to the client. */
  rewrite: ((bytes: Buffer) => Buffer) | undefined;
  readonly injected = new Collector<Injected>();
  readonly accepted = new Collector<void>();
  readonly bytes = { up: 0, down: 0 };
  readonly #passages = new Set<Passage>();
  readonly #server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => this.#accept(client));
  #random: (() => number) | undefined;

  constructor(target: number | (() => number), plan?: FaultPlan) {
    this.target = target;
    this.plan = plan;
  }

  async listen(): Promise<this> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    this.port = (this.#server.address() as AddressInfo).port;
    return this;
  }

  /** Closes every connection on both sides. */
  cut(): void {
    for (const passage of this.#passages) passage.destroy();
  }

  /** Cuts, and keeps clients out until `restore`. */
  goDown(): void {
    this.refusing = true;
    this.cut();
  }

  restore(): void {
    this.refusing = false;
  }

  /** Present connections silently lose their bytes in these directions. */
  mute(...directions: Direction[]): void {
    for (const passage of this.#passages) for (const direction of directions) passage.muted.add(direction);
  }

  /** Present connections lose all bytes, and their clients do not even hear the daemon close. */
  silence(): void {
    this.mute('up', 'down');
    for (const passage of this.#passages) passage.deaf = true;
  }

  /** Closes the clients' sides, and leaves the daemon with sockets that look alive. */
  strand(): void {
    for (const passage of this.#passages) this.#inflict(passage, 'strand', 'up');
  }

  /** Stops reading from the daemon, as a client does that is frozen. Returns the undo. */
  freeze(): () => void {
    const frozen = [...this.#passages];
    for (const { server } of frozen) server.pause();
    return () => frozen.forEach(({ server }) => server.resume());
  }

  async close(): Promise<void> {
    this.goDown();
    await new Promise((resolve) => this.#server.close(resolve));
  }

  #accept(client: Socket): void {
    client.on('error', () => undefined);
    if (this.refusing) return void client.destroy();
    const port = typeof this.target === 'number' ? this.target : this.target();
    const server = connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true }).on(
      'error',
      () => undefined,
    );
    const passage = new Passage(client, server);
    this.#passages.add(passage);
    client.on('close', () => passage.stranded || server.destroySoon());
    server.on('close', () => {
      if (passage.deaf && !client.destroyed)
        return void client.on('close', () => this.#passages.delete(passage));
      this.#passages.delete(passage);
      client.destroySoon();
    });
    const planned = this.#planNext();
    this.#forward(passage, 'up', client, server, planned);
    this.#forward(passage, 'down', server, client, planned);
    this.accepted.add();
  }

  #planNext(): Injected | undefined {
    if (!this.plan) return undefined;
    const { seed, maxBytes, handshakeShare = 0.2, handshakeBytes = 600 } = this.plan;
    const random = (this.#random ??= seededRandom(seed));
    return {
      fault: FAULTS[Math.floor(random() * FAULTS.length)]!,
      direction: random() < 0.5 ? 'up' : 'down',
      offset: Math.floor(random() * (random() < handshakeShare ? handshakeBytes : maxBytes)),
    };
  }

  #forward(
    passage: Passage,
    direction: Direction,
    from: Socket,
    to: Socket,
    planned: Injected | undefined,
  ): void {
    let left = planned?.direction === direction ? planned.offset : Infinity;
    from.on('end', () => {
      if (passage.deaf && direction === 'down') return;
      if (!passage.stranded) to.end();
      else if (direction === 'down') passage.destroy();
    });
    from.on('data', (chunk: Buffer) => {
      this.onBytes?.(direction, chunk);
      if (passage.muted.has(direction)) return;
      if (direction === 'down' && this.rewrite) chunk = this.rewrite(chunk);
      if (chunk.length > this.trickle) {
        from.pause().unshift(chunk.subarray(this.trickle));
        chunk = chunk.subarray(0, this.trickle);
        setImmediate(() => from.resume());
      }
      const breaks = this.plan !== undefined && chunk.length > left;
      const passed = breaks ? chunk.subarray(0, left) : chunk;
      left -= passed.length;
      this.bytes[direction] += passed.length;
      if (to.writable && !to.write(passed) && !breaks) {
        from.pause();
        to.once('drain', () => from.resume());
      }
      if (!breaks) return;
      this.#inflict(passage, planned!.fault, direction);
      this.injected.add(planned);
    });
  }

  #inflict(passage: Passage, fault: Fault, direction: Direction): void {
    const { client, server } = passage;
    passage.muted.add(direction);
    if (fault === 'cut') passage.destroy();
    else if (fault === 'reset') for (const socket of [client, server]) reset(socket);
    else if (fault === 'half-close') (direction === 'up' ? server : client).end();
    // The other direction keeps flowing meanwhile, so one side goes on believing in the link.
    else if (fault === 'stall') setTimeout(() => passage.destroy(), STALL_MS);
    else {
      passage.stranded = true;
      passage.muted.add('up').add('down');
      client.destroy();
    }
  }
}

function reset(socket: Socket): void {
  if (socket.readyState === 'open') socket.resetAndDestroy();
  else socket.destroy();
}

/** A proxy in front of `url` that closes with the test; its own `url` has the same scheme. */
export async function startProxy(t: Pick<TestContext, 'after'>, url: string, plan?: FaultPlan) {
  const [, scheme, port] = /^(\w+):.*:(\d+)$/.exec(url)!;
  const proxy = await new FaultProxy(Number(port), plan).listen();
  t.after(() => proxy.close());
  return Object.assign(proxy, { url: `${scheme}://127.0.0.1:${proxy.port}` });
}
