import { type ChildProcess, fork } from 'node:child_process';
import cluster from 'node:cluster';
import type { Logger } from '../../base/log.js';
import type { Stage } from '../../runtime/siblings.js';
import { ReportedFailure } from '../failure.js';
import { MAIN_SCRIPT, NodeProcess } from '../supervisor/node-process.js';
import type { NodePlan } from '../supervisor/servers-file.js';
import { type Briefing, type ToParent, type ToWorker, WORKER_VARIABLE } from './messages.js';
import type { WorkersOutput } from './output.js';

export interface WorkerHost {
  readonly output: WorkersOutput;
  readonly reusePort: boolean;
  briefingFor(worker: WorkerProcess): Briefing;
  /** A worker has reached a stage, or has ended. */
  onProgress(): void;
}

/** What is known of a worker's current process. */
interface Run {
  readonly child: ChildProcess;
  readonly reached: Set<Stage>;
  isBriefed: boolean;
  waitsAt?: Stage;
  adminUrl?: string;
}

/** One worker as its parent sees it. */
export class WorkerProcess extends NodeProcess {
  readonly number: number;
  readonly #host: WorkerHost;
  readonly #log: Logger;
  #run: Run | undefined;
  #hasServed = false;
  /** Why the last start failed. */
  #failure: string | undefined;
  #lastEnd = '';

  constructor(number: number, plan: NodePlan, host: WorkerHost, log: Logger) {
    super(plan, log.child({ worker: number }));
    this.number = number;
    this.#host = host;
    this.#log = log.child({ worker: number });
  }

  /** Set while the worker serves or drains, if the option `admin` is given. */
  get adminUrl(): string | undefined {
    return this.#run?.adminUrl;
  }

  get waitsAt(): Stage | undefined {
    return this.#run?.waitsAt;
  }

  hasReached(stage: Stage): boolean {
    return this.#run?.reached.has(stage) ?? false;
  }

  letPass(): void {
    if (!this.#run?.waitsAt) return;
    this.tell({ passed: this.#run.waitsAt });
    this.#run.waitsAt = undefined;
  }

  tell(message: ToWorker): void {
    // A worker that has just died is noticed by its exit.
    if (this.#run?.child.connected) this.#run.child.send(message, () => undefined);
  }

  override async start(): Promise<void> {
    await super.start().catch(() => {
      throw new ReportedFailure(
        this.#failure ?? `Worker ${this.number} ended with ${this.#lastEnd} as it started`,
      );
    });
  }

  protected override fork(): ChildProcess {
    const child = this.#spawn();
    const run: Run = (this.#run = { child, reached: new Set(), isBriefed: false });
    // A process that could not be made may have no pipes.
    if (child.stdout && child.stderr) this.#host.output.take(this.number, child.stdout, child.stderr);
    child.on('message', (message: ToParent | null) => this.#onMessage(run, message ?? {}));
    const onEnd = (how: unknown) => {
      this.#lastEnd = String(how);
      if (this.#run === run) this.#run = undefined;
      this.#host.onProgress();
    };
    return child.on('exit', (code, signal) => onEnd(signal ?? `the code ${code}`)).on('error', onEnd);
  }

  /** The channel stays open, because the workers wait for each other as they drain. */
  protected override dismiss(child: ChildProcess): void {
    if (this.#run?.isBriefed) this.tell({ order: 'stop' });
    else child.kill('SIGKILL');
  }

  protected override askToReload(): void {
    this.tell({ order: 'reload' });
  }

  #spawn(): ChildProcess {
    const env = { ...this.plan.env, [WORKER_VARIABLE]: String(this.number) };
    const args = process.argv.slice(2);
    const stdio: ['ignore', 'pipe', 'pipe', 'ipc'] = ['ignore', 'pipe', 'pipe', 'ipc'];
    if (this.#host.reusePort) return fork(MAIN_SCRIPT, args, { env, stdio });
    // Node's cluster accepts the connections in this process, and hands them to the workers in turn.
    cluster.setupPrimary({ exec: MAIN_SCRIPT, args, stdio });
    // It repeats each error of the child process, where NodeProcess hears it.
    return cluster.fork(env).on('error', () => undefined).process;
  }

  #onMessage(run: Run, { wantsBriefing, reached, failure, serving, adminUrl }: ToParent): void {
    if (wantsBriefing) {
      run.isBriefed = true;
      this.tell({ briefing: this.#host.briefingFor(this) });
    }
    if (reached) {
      run.reached.add((run.waitsAt = reached));
      this.#host.onProgress();
    }
    if (serving) [run.adminUrl, this.#hasServed, this.#failure] = [adminUrl, true, undefined];
    if (failure === undefined || failure === this.#failure) return;
    this.#failure = failure;
    if (this.#hasServed && this.status.state === 'starting')
      this.#log.error({ why: failure }, 'A worker cannot start again; it keeps trying');
  }
}
