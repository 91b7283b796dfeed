import { randomBytes } from 'node:crypto';
import type { Logger } from '../../base/log.js';
import type { Stage } from '../../runtime/siblings.js';
import type { Briefing } from './messages.js';
import type { WorkersOutput } from './output.js';
import { type WorkerHost, WorkerProcess } from './worker-process.js';

/** Whoever steals a ticket key can read the recorded TLS 1.2 sessions of this long a time. */
const TICKET_SECRET_MS = 6 * 3_600_000;

export interface PoolParts {
  count: number;
  /** The workers' ids are this and their number. */
  id: string;
  briefing: Omit<Briefing, 'ticketSecret'>;
  output: WorkersOutput;
  log: Logger;
  /** Called just before the workers first listen. */
  releasePorts: () => void;
}

const newSecret = () => randomBytes(32).toString('base64');

/** Starts and stops the workers together, so that from outside they act like one daemon. */
export class Pool implements WorkerHost {
  readonly workers: readonly WorkerProcess[];
  readonly output: WorkersOutput;
  readonly reusePort: boolean;
  readonly #parts: PoolParts;
  #phase: 'starting' | 'serving' | 'draining' = 'starting';
  #ticketSecret = newSecret();
  #onFirstJoined: (() => void) | undefined;
  #hasListened = false;

  constructor(parts: PoolParts) {
    const { count, id, briefing, log } = parts;
    const { drainTimeout } = briefing;
    const plan = {
      roles: undefined,
      isFrontend: true,
      drainTimeout,
      cwd: '.',
      app: undefined,
      env: process.env,
    };
    this.#parts = parts;
    this.output = parts.output;
    this.reusePort = briefing.reusePort;
    this.workers = Array.from(
      { length: count },
      (_, index) => new WorkerProcess(index + 1, { ...plan, id: `${id}-${index + 1}` }, this, log),
    );
    setInterval(() => this.#renewTicketSecret(), TICKET_SECRET_MS).unref();
  }

  get phase(): 'starting' | 'serving' | 'draining' {
    return this.#phase;
  }

  /**
   * The first worker starts alone, so that it makes the certificate, runs the migrations, takes up the parked sessions,
   * and finds a mistake once. None listens before all can, or the first would get every client that waits to reconnect.
   */
  async start(): Promise<void> {
    const [first, ...others] = this.workers as [WorkerProcess, ...WorkerProcess[]];
    const firstServes = first.start();
    await Promise.race([firstServes, new Promise<void>((joined) => (this.#onFirstJoined = joined))]);
    await Promise.all([
      firstServes,
      ...(this.#phase === 'starting' ? others : []).map((each) => each.start()),
    ]);
    if (this.#phase === 'starting') this.#phase = 'serving';
  }

  async close(): Promise<void> {
    this.#phase = 'draining';
    await Promise.all(this.workers.map((worker) => worker.stop()));
  }

  briefingFor({ plan }: WorkerProcess): Briefing {
    const { briefing } = this.#parts;
    return { ...briefing, options: { ...briefing.options, id: plan.id }, ticketSecret: this.#ticketSecret };
  }

  onProgress(): void {
    if (this.workers[0]!.hasReached('joined')) this.#onFirstJoined?.();
    if (!this.#hasListened && this.workers.every((worker) => worker.hasReached('joined'))) {
      this.#hasListened = true;
      this.#parts.releasePorts();
    }
    for (const worker of this.workers) if (worker.waitsAt && this.#isOpen(worker.waitsAt)) worker.letPass();
  }

  /** A worker that restarts or drains alone waits for nobody. */
  #isOpen(stage: Stage): boolean {
    if (stage === 'joined') return this.#hasListened;
    const isBehind = (worker: WorkerProcess) => worker.hasReached('joined') && !worker.hasReached(stage);
    return this.#phase !== 'draining' || !this.workers.some(isBehind);
  }

  #renewTicketSecret(): void {
    this.#ticketSecret = newSecret();
    for (const worker of this.workers) worker.tell({ ticketSecret: this.#ticketSecret });
  }
}
