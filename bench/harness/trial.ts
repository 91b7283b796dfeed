import type { Profiler } from 'node:inspector';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Plan } from '../load/generator.js';
import type { Burst } from '../load/load.js';
import type { Server } from '../servers.js';
import type { Child } from './child.js';
import { cpusToPin, pin } from './pinning.js';
import { Rig } from './rig.js';

/** What one turn of a row gave. Costs are for one operation, or one idle connection. */
export interface Sample {
  serverMicroseconds?: number;
  clientMicroseconds?: number;
  perSecond?: number;
  latencies?: number[];
  residentKiB?: number;
  /** The same once V8 has given back the room that the rush of connections made it take. */
  settledKiB?: number;
  heapKiB?: number;
  /** All that the server has resident, with the connections. */
  totalMiB?: number;
}

/** V8 gives freed pages back from another thread. */
const SETTLE_MS = 500;
const BUSY_SHARE = 0.7;
const MAX_WARM_UPS = 3;

const sum = (values: number[]) => values.reduce((total, each) => total + each, 0);

/** A running server and the generator that drives it. */
export class Trial {
  readonly #rig = new Rig();
  readonly #server: Server;
  readonly #plan: Plan;
  readonly #generator: Child;
  #address = { port: 0, ca: undefined as string | undefined };

  constructor(server: Server, plan: Plan) {
    this.#server = server;
    this.#plan = plan;
    this.#generator = this.#rig.node('generator', 'bench/load/generator.ts', [], { counted: false });
  }

  async start(tls: boolean): Promise<void> {
    const startServer = async () => {
      this.#address.ca = tls ? await this.#rig.useTls() : undefined;
      this.#address.port = await this.#server.start(this.#rig);
    };
    // Both must settle, or a process could be started after the trial has stopped.
    for (const outcome of await Promise.allSettled([this.#generator.printed(/^Ready$/), startServer()]))
      if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** Connects, and gives the server and the generator a CPU each, unless the server has several processes. */
  async warmUp(seconds: number): Promise<void> {
    await this.#connect();
    const cpus = cpusToPin();
    if (cpus && this.#rig.counted.length === 1) {
      pin(this.#rig.counted[0]!.pid, cpus.server);
      pin(this.#generator.pid, cpus.generator);
    }
    // A server that mostly waits, for a slow client or its own timer, needs longer to be compiled as well.
    const warmAt = this.#serverCpu() + seconds * 1e6 * BUSY_SHARE;
    for (let left = MAX_WARM_UPS; left > 0 && this.#serverCpu() < warmAt; left--)
      await this.#generator.ask({ order: 'warmUp', seconds });
  }

  /** A burst starts and ends with nothing in flight, so the CPU between is that of exactly its operations. */
  async burst(seconds: number): Promise<Sample> {
    const [server, client, startAt] = [this.#serverCpu(), this.#generator.cpu(), performance.now()];
    const { operations, latencies } = await this.#generator.ask<Burst>({ order: 'run', seconds });
    return {
      perSecond: (operations * 1000) / (performance.now() - startAt),
      serverMicroseconds: (this.#serverCpu() - server) / operations,
      clientMicroseconds: (this.#generator.cpu() - client) / operations,
      latencies,
    };
  }

  /** Connects, and gives the growth in memory. */
  async weighConnections(): Promise<Sample> {
    // Room left over from a heavy start would otherwise hold the first thousands of connections for free.
    const before = await this.#memory('shrinkHeap');
    await this.#connect();
    const after = await this.#memory('collectGarbage');
    const settled = await this.#memory('shrinkHeap');
    // It would have ended if the server had dropped a connection.
    await this.#generator.ask({ probe: 'memory' });
    const each = (bytes: number) => bytes / 1024 / this.#plan.connections;
    return {
      residentKiB: each(after.resident - before.resident),
      settledKiB: each(settled.resident - before.resident),
      heapKiB: each(after.heap - before.heap),
      totalMiB: after.resident / 2 ** 20,
    };
  }

  /** Profiles one more burst, in the server's Node processes or in the generator. */
  async profile(side: 'server' | 'client', seconds: number): Promise<Map<string, Profiler.Profile>> {
    const children = side === 'client' ? [this.#generator] : this.#probed();
    for (const child of children) await child.ask({ probe: 'startProfile' });
    await this.burst(seconds);
    const profiles = new Map<string, Profiler.Profile>();
    for (const child of children)
      profiles.set(child.name, (await child.ask<Profiler.StopReturnType>({ probe: 'stopProfile' })).profile);
    return profiles;
  }

  stop(): Promise<void> {
    return this.#rig.stop();
  }

  abandon(): void {
    this.#rig.abandon();
  }

  #serverCpu(): number {
    return sum(this.#rig.counted.map((child) => child.cpu()));
  }

  #probed(): Child[] {
    return this.#rig.counted.filter(({ hasProbe }) => hasProbe);
  }

  async #connect(): Promise<void> {
    const { client } = this.#server;
    await this.#generator.ask({ order: 'connect', client, address: this.#address, plan: this.#plan });
  }

  async #memory(probe: 'collectGarbage' | 'shrinkHeap'): Promise<{ resident: number; heap: number }> {
    const children = this.#probed();
    await Promise.all(children.map((child) => child.ask({ probe })));
    await sleep(SETTLE_MS);
    const uses = await Promise.all(
      children.map((child) => child.ask<NodeJS.MemoryUsage>({ probe: 'memory' })),
    );
    return {
      resident: sum(uses.map(({ rss }) => rss)),
      heap: sum(uses.map(({ heapUsed, external }) => heapUsed + external)),
    };
  }
}
