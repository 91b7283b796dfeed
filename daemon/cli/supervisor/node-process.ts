import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import type { NodeInfo } from '../../api/node.js';
import type { Logger } from '../../base/log.js';
import { PACKAGE_ROOT } from '../../base/package-files.js';
import { SetupError } from '../../base/setup-error.js';
import type { NodePlan } from './servers-file.js';
import { KILL_AFTER_DRAIN_MS, type NodeReport, SUPERVISED_ENV } from './supervised.js';

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 5000;
/** A node that ran this long before it crashed is restarted as quickly as the first time. */
const STABLE_MS = 10_000;

export const MAIN_SCRIPT = join(PACKAGE_ROOT, 'dist/daemon/cli/main.js');

export interface NodeStatus {
  id: string;
  roles: readonly string[];
  urls: readonly string[];
  state: 'starting' | 'running' | 'stopping' | 'stopped' | 'crashed';
  pid: number | undefined;
  crashes: number;
}

/** One node as a child process, which is started again if it ends by itself. */
export class NodeProcess {
  plan: NodePlan;
  readonly #log: Logger;
  #state: NodeStatus['state'] = 'stopped';
  #child: ChildProcess | undefined;
  #exited: Promise<void> = Promise.resolve();
  #info: NodeInfo | undefined;
  #owesReload = false;
  #crashes = 0;
  #retryMs = FIRST_RETRY_MS;
  #retry: NodeJS.Timeout | undefined;

  constructor(plan: NodePlan, log: Logger) {
    this.plan = plan;
    this.#log = log.child({ node: plan.id });
  }

  get status(): NodeStatus {
    const { roles = this.plan.roles ?? [], urls = [] } = this.#info ?? {};
    return {
      id: this.plan.id,
      roles,
      urls,
      state: this.#state,
      pid: this.#child?.pid,
      crashes: this.#crashes,
    };
  }

  /** Resolves once the node serves. One that fails to start is left stopped. */
  async start(): Promise<void> {
    if (this.#state === 'running') return;
    await this.stop();
    if (await this.#launch()) return;
    this.#state = 'stopped';
    throw new SetupError(`The node ${this.plan.id} did not start; the supervisor's log says why`);
  }

  async stop(): Promise<void> {
    clearTimeout(this.#retry);
    const child = this.#child;
    if (child) {
      this.#state = 'stopping';
      this.dismiss(child);
      const kill = setTimeout(() => {
        this.#log.error('A node did not stop within drainTimeout, and is killed');
        child.kill('SIGKILL');
      }, this.plan.drainTimeout + KILL_AFTER_DRAIN_MS);
      await this.#exited;
      clearTimeout(kill);
    }
    this.#state = 'stopped';
  }

  /** A node that is starting may have read the old code already, and cannot take the signal yet. */
  reload(): void {
    this.#owesReload = this.#state === 'starting';
    if (this.#state === 'running') this.askToReload(this.#child!);
  }

  kill(): void {
    this.#child?.kill('SIGKILL');
  }

  protected fork(): ChildProcess {
    const { app, cwd, env, nodeFlags } = this.plan;
    // A node is detached so that Ctrl-C reaches only the supervisor, which stops the nodes in order.
    // On Windows a detached process has no console to log to.
    return fork(MAIN_SCRIPT, ['serve', ...(app === undefined ? [] : [app])], {
      cwd,
      env: { ...env, ...SUPERVISED_ENV },
      execArgv: [...process.execArgv, ...(nodeFlags ?? [])],
      detached: process.platform !== 'win32',
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    });
  }

  /** A node drains when its channel to us closes, so it also drains if we die. */
  protected dismiss(child: ChildProcess): void {
    if (child.connected) child.disconnect();
  }

  protected askToReload(child: ChildProcess): void {
    child.kill('SIGHUP');
  }

  /** Resolves to true when the node serves, and to false if it ends first. */
  #launch(): Promise<boolean> {
    const child = this.fork();
    this.#child = child;
    this.#state = 'starting';
    const began = performance.now();
    return new Promise((resolve) => {
      child.on('message', (message: NodeReport) => {
        if (!message?.serving || this.#state !== 'starting') return;
        this.#info = message.serving;
        this.#state = 'running';
        if (this.#owesReload) this.reload();
        resolve(true);
      });
      this.#exited = new Promise<unknown>((ended) =>
        child.on('exit', (code, signal) => ended(signal ?? code)).on('error', ended),
      ).then((how) => {
        this.#child = undefined;
        if (performance.now() - began > STABLE_MS) this.#retryMs = FIRST_RETRY_MS;
        if (this.#state === 'running') {
          this.#crashes++;
          this.#log.error({ how }, 'A node ended unasked; starting it again');
          this.#restartSoon();
        }
        resolve(false);
      });
    });
  }

  #restartSoon(): void {
    this.#state = 'crashed';
    const relaunch = async () => {
      if (!(await this.#launch()) && this.#state === 'starting') this.#restartSoon();
    };
    this.#retry = setTimeout(() => void relaunch(), this.#retryMs);
    this.#retryMs = Math.min(this.#retryMs * 2, LAST_RETRY_MS);
  }
}
