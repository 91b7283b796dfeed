import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { createInterface } from 'node:readline';
import type { TestContext } from 'node:test';
import { fileURLToPath } from 'node:url';
import { OPTIMISE_LATE } from '../../scripts/node-flags.js';
import { Collector } from './waiting.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const COMMAND = `${ROOT}dist/daemon/cli/main.js`;

export const ON_BUN = process.versions.bun !== undefined;

export interface ProcessOptions {
  cwd?: string;
  env?: Record<string, string | undefined>;
  nodeFlags?: string[];
  /** In a process group of its own. */
  detached?: boolean;
}

/** A child process whose output is gathered by line. It is killed when the test ends. */
export function startProcess(
  t: Pick<TestContext, 'after'>,
  command: string,
  args: string[],
  { cwd = ROOT, env, detached }: ProcessOptions = {},
) {
  const child = spawn(command, args, {
    cwd,
    detached,
    env: { ...process.env, NODE_TEST_CONTEXT: undefined, ...env },
  });
  const stdout = new Collector<string>();
  const stderr = new Collector<string>();
  createInterface(child.stdout).on('line', stdout.add);
  createInterface(child.stderr).on('line', stderr.add);
  const exited = once(child, 'close').then(([code, signal]) => (code ?? signal) as number | string);
  t.after(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  /** Fails with the process's output if it ends first. */
  const whileRunning = <Value>(waiting: Promise<Value>) =>
    Promise.race([
      waiting,
      exited.then((code) =>
        Promise.reject(
          new Error(
            `${args.join(' ')} ended with ${code}:\n${[...stdout.items, ...stderr.items].join('\n')}`,
          ),
        ),
      ),
    ]);
  return { child, stdout, stderr, exited, whileRunning };
}

/** The built `pomelod` command. */
export function startCommand(t: TestContext, args: string[], options: ProcessOptions = {}) {
  const flags = options.nodeFlags ?? OPTIMISE_LATE;
  const known = ON_BUN ? ['--no-install', ...flags.filter((flag) => flag === '--expose-gc')] : flags;
  // Node 20 would parse the machine's extra authorities at every start, and no test's server is signed by one.
  const env = { NODE_EXTRA_CA_CERTS: undefined, ...options.env };
  return startProcess(t, process.execPath, [...known, COMMAND, ...args], { ...options, env });
}

/** `pomelod serve` on a free TCP port, unless `args` say where. Resolves once every port listens. */
export async function startDaemonProcess(t: TestContext, args: string[] = [], options: ProcessOptions = {}) {
  const ports = args.filter((arg) => arg === '--listen').length;
  const daemon = startCommand(
    t,
    ['serve', ...args, ...(ports > 0 ? [] : ['--listen', 'tcp://127.0.0.1:0'])],
    options,
  );
  const announced = (lines: string[]) => lines.filter((line) => line.includes('"msg":"Listening"'));
  const lines = await daemon.whileRunning(
    daemon.stderr.until((all) => announced(all).length >= Math.max(ports, 1)),
  );
  const urls = announced(lines).map((line) => JSON.parse(line).url as string);
  return { ...daemon, urls, url: urls[0]! };
}

/** For a server that cannot be told to pick a port itself. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
