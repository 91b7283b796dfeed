import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { createInterface } from 'node:readline';

const MICROSECONDS_PER_TICK = 10_000;

/** The processes that serve one run. */
export class Servers {
  readonly #children: ChildProcess[] = [];

  /** Resolves to the first line of output that matches `ready`. */
  start(command: string, args: string[], ready: RegExp): Promise<string> {
    const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'] });
    this.#children.push(child);
    return new Promise((resolve, reject) => {
      const lines: string[] = [];
      for (const output of [child.stdout, child.stderr]) {
        createInterface(output).on('line', (line) => (ready.test(line) ? resolve(line) : lines.push(line)));
      }
      child
        .on('error', reject)
        .on('close', () => reject(new Error(`${command} ended:\n${lines.join('\n')}`)));
    });
  }

  /** User and system time of all their threads, in microseconds. */
  cpu(): number {
    const ticks = this.#children.flatMap(({ pid }) =>
      readFileSync(`/proc/${pid}/stat`, 'utf8')
        .replace(/^.*\) /, '')
        .split(' ')
        .slice(11, 13),
    );
    return ticks.reduce((sum, each) => sum + Number(each), 0) * MICROSECONDS_PER_TICK;
  }

  stop(): void {
    for (const child of this.#children) child.kill('SIGKILL');
  }
}

/** Each starts its processes and resolves to the port for clients. */
export type Subject = (servers: Servers) => Promise<number>;

const SERVE = ['dist/daemon/cli/main.js', 'serve', 'bench/app.ts', '--heartbeat', '1h'];

async function listening(servers: Servers, args: string[]): Promise<number> {
  return Number(/:(\d+)"[,}]/.exec(await servers.start(process.execPath, args, /"Listening"/))![1]);
}

export const floor: Subject = (servers) => listening(servers, ['--import=tsx', 'bench/floor.ts']);
export const pomelod: Subject = (servers) => listening(servers, [...SERVE, '--listen', 'tcp://127.0.0.1:0']);

/** A frontend, a backend and Redis, all counted. */
export const cluster: Subject = async (servers) => {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const port = String((probe.address() as AddressInfo).port);
  await once(probe.close(), 'close');
  await servers.start(
    'redis-server',
    ['--bind', '127.0.0.1', '--port', port, '--save', ''],
    /Ready to accept/,
  );
  const node = [...SERVE, '--redis', `redis://127.0.0.1:${port}`];
  await servers.start(
    process.execPath,
    [...node, '--role', 'bench', '--listen', 'none'],
    /Joined the cluster/,
  );
  return listening(servers, [...node, '--role', 'connector', '--listen', 'tcp://127.0.0.1:0']);
};
