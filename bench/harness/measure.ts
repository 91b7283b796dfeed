import { join } from 'node:path';
import { messageOf } from '../../protocol/errors.js';
import type { Server } from '../servers.js';
import type { Workload } from '../workloads.js';
import { saveProfile } from './profile.js';
import { type Sample, Trial } from './trial.js';

export interface Method {
  /** Turns that each row takes, for each start. */
  repeat: number;
  /** Of one turn. */
  seconds: number;
  warmUp: number;
  /** How often all is done anew with fresh processes. */
  starts: number;
  /** A folder for CPU profiles. */
  profile?: string;
}

export interface Row {
  server: Server;
  /** Whether this is the workload's larger size. */
  tenfold: boolean;
  /** One for each round, so that those of two rows pair up by their index. */
  samples: Sample[];
  failure?: string;
}

/** After the wait for its turn, a server's caches are cold and V8 may have shrunk its heap. */
const LEAD_IN_SHARE = 0.5;
const PROFILE_SECONDS = 3;

/** The rows of one workload, from their start to their last sample. A row that fails drops out; the rest go on. */
class Heat {
  readonly #workload: Workload;
  readonly #trials = new Map<Row, Trial>();

  constructor(workload: Workload) {
    this.#workload = workload;
  }

  async start(row: Row, then: (trial: Trial) => Promise<unknown>): Promise<void> {
    if (row.failure) return;
    const { plan, tenfold, tls = false } = this.#workload;
    this.#trials.set(row, new Trial(row.server, row.tenfold ? tenfold! : plan));
    await this.attempt(row, (trial) => trial.start(tls));
    await this.attempt(row, then);
  }

  async attempt(row: Row, step: (trial: Trial) => Promise<unknown>): Promise<void> {
    const trial = this.#trials.get(row);
    try {
      if (trial) await step(trial);
    } catch (error) {
      row.failure = messageOf(error);
      row.samples = [];
      this.#trials.delete(row);
      await trial?.stop();
    }
  }

  async stop(): Promise<void> {
    for (const trial of this.#trials.values()) await trial.stop();
    this.#trials.clear();
  }

  readonly abandon = (): void => {
    for (const trial of this.#trials.values()) trial.abandon();
  };
}

/** Every other round goes backwards, so that a steady drift favours no row. */
const inTurn = (rows: Row[], round: number) => (round % 2 === 0 ? rows : rows.toReversed());

async function takeTurns(heat: Heat, rows: Row[], { repeat, seconds, warmUp }: Method): Promise<void> {
  for (const row of rows) await heat.start(row, (trial) => trial.warmUp(warmUp));
  for (let round = 0; round < repeat; round++) {
    for (const row of inTurn(rows, round)) {
      await heat.attempt(row, async (trial) => {
        await trial.burst(seconds * LEAD_IN_SHARE);
        row.samples.push(await trial.burst(seconds));
      });
    }
  }
}

/** Each sample takes a fresh process and several seconds, and they vary little, so there are a third as many. */
async function weigh(heat: Heat, rows: Row[], { repeat }: Method): Promise<void> {
  for (let round = 0; round < repeat / 3; round++) {
    for (const row of inTurn(rows, round)) {
      await heat.start(row, async (trial) => row.samples.push(await trial.weighConnections()));
      await heat.stop();
    }
  }
}

async function profile(heat: Heat, rows: Row[], { name, figure }: Workload, folder: string): Promise<void> {
  for (const row of rows) {
    await heat.attempt(row, async (trial) => {
      const profiles = await trial.profile(figure === 'client' ? 'client' : 'server', PROFILE_SECONDS);
      for (const [child, each] of profiles) {
        const file = `${name}${row.tenfold ? '-x10' : ''}.${row.server.name}.${child}.cpuprofile`;
        console.error(saveProfile(join(folder, file), each));
      }
    });
  }
}

/** Runs all servers side by side, loading one at a time in short turns. */
export async function measure(workload: Workload, servers: Server[], method: Method): Promise<Row[]> {
  const sizes = workload.tenfold ? [false, true] : [false];
  const rows = servers.flatMap((server) => sizes.map((tenfold): Row => ({ server, tenfold, samples: [] })));
  const heat = new Heat(workload);
  process.once('exit', heat.abandon);
  for (let left = method.starts; left > 0; left--) {
    await (workload.figure === 'memory' ? weigh : takeTurns)(heat, rows, method);
    if (method.profile && left === 1) await profile(heat, rows, workload, method.profile);
    await heat.stop();
  }
  process.off('exit', heat.abandon);
  return rows;
}
