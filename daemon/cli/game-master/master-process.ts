import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { finishesWithin } from '../../base/async.js';
import type { Logger } from '../../base/log.js';
import { PACKAGE_ROOT } from '../../base/package-files.js';
import type { MasterLink } from '../../compat/game.js';
import type { MasterNews } from '../../compat/master/master.js';
import { hasMasterCode, readMaster, starterOf } from '../../compat/master/master-entry.js';
import type { Project, ServerInfo } from '../../compat/project.js';
import { resolveConfig } from '../../config/config.js';
import type { ServeOptions } from '../../config/options.js';
import { type FromMaster, KILL_AFTER_DRAIN_MS, type MasterPlan, type ToMaster } from './messages.js';

/** The longest that the servers wait for the master, at each of its steps. */
const PATIENCE_MS = 15_000;

/** Returns the master of a game, if this process is the one that starts it. */
export function masterFor(project: Project, options: ServeOptions, log: Logger): MasterLink | undefined {
  const entry = readMaster(project);
  if (!entry || (options.id !== undefined && options.id !== starterOf(entry, project).id)) return undefined;
  const { logLevel = 'info', logFormat = 'auto' } = options;
  const { drainTimeout } = resolveConfig({ drainTimeout: options.drainTimeout });
  const { base, env } = project;
  const plan = { base, env, entry, logLevel, logFormat, drainTimeout, parent: process.pid };
  return new MasterProcess(plan, hasMasterCode(project), log.child({ server: entry.id }));
}

/** A game's master as a child process. As in pomelo, it is not started again if it ends. */
class MasterProcess implements MasterLink {
  readonly #plan: MasterPlan;
  readonly #isKnownToHaveCode: boolean;
  readonly #log: Logger;
  /** What a master that starts late has missed. */
  readonly #running = new Map<string, ServerInfo>();
  #isReleased = false;
  #areAllStarted = false;
  #child: ChildProcess | undefined;
  #exited: Promise<unknown> = Promise.resolve();
  #isStopping = false;
  #isLate = false;

  constructor(plan: MasterPlan, isKnownToHaveCode: boolean, log: Logger) {
    this.#plan = plan;
    this.#isKnownToHaveCode = isKnownToHaveCode;
    this.#log = log;
  }

  async start(): Promise<void> {
    if (this.#isKnownToHaveCode) this.want();
    this.#isLate = !(await this.#reaches('ready'));
    if (this.#isLate)
      this.#log.warn('The master has not finished its start; the servers start without waiting for it');
  }

  want(): void {
    if (this.#child || this.#isStopping) return;
    const child = fork(join(PACKAGE_ROOT, 'dist/daemon/cli/game-master/main.js'), [], {
      cwd: this.#plan.base,
      // A debugger's port is this process's.
      execArgv: process.execArgv.filter((flag) => !flag.startsWith('--inspect')),
      stdio: ['pipe', 'inherit', 'inherit', 'ipc'],
    });
    this.#child = child;
    this.#log.info({ pid: child.pid }, "Running the master's code in a process of its own");
    this.#exited = new Promise((ended) =>
      child.on('exit', (code, signal) => ended(signal ?? code)).on('error', ({ message }) => ended(message)),
    ).then((how) => {
      if (how !== 0 && !this.#isStopping)
        this.#log.error({ how }, 'The master has ended; the servers run on');
    });
    this.#send({ plan: this.#plan });
    if (this.#isReleased) this.#letGo();
    this.#send({ news: { joined: [...this.#running.values()], allStarted: this.#areAllStarted } });
  }

  async release(): Promise<void> {
    if (this.#isReleased) return;
    this.#isReleased = true;
    this.#letGo();
    // A master that hangs has cost the servers its time already.
    if (!this.#isLate) await this.#reaches('portsOpen');
  }

  tell(news: MasterNews): void {
    for (const id of news.left ?? []) this.#running.delete(id);
    for (const server of news.joined ?? []) this.#running.set(server.id, server);
    this.#areAllStarted ||= Boolean(news.allStarted);
    this.#send({ news });
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    if (this.#child?.connected) this.#child.disconnect();
    this.#child?.stdin?.destroy();
    if (await finishesWithin(this.#plan.drainTimeout + KILL_AFTER_DRAIN_MS, this.#exited)) return;
    this.#log.warn('The master did not stop within drainTimeout, and is killed');
    this.#child?.kill('SIGKILL');
  }

  /** A master that waits for a lock hears no messages, only the end of its input. */
  #letGo(): void {
    this.#child?.stdin?.destroy();
    this.#send({ opensPorts: true });
  }

  /** Resolves to false if the master neither reports the step nor ends in time. */
  #reaches(step: FromMaster['pomelodMaster']): Promise<boolean> {
    const reported = new Promise<void>((resolve) =>
      this.#child?.on(
        'message',
        (message: FromMaster | null) => message?.pomelodMaster === step && resolve(),
      ),
    );
    return finishesWithin(PATIENCE_MS, Promise.race([reported, this.#exited]));
  }

  /** A master that has ended has been reported already. */
  #send(message: ToMaster): void {
    if (this.#child?.connected) this.#child.send(message, () => undefined);
  }
}
