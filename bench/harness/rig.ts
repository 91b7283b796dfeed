import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  type KeyPair,
  generateCertificate,
  pathsIn,
  saveCertificate,
} from '../../daemon/transport/certificates.js';
import { HOST } from '../clients/connection.js';
import { Child } from './child.js';

/** The absolute path of a file, given from the project's root. */
export const projectFile = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

const RUNTIMES = {
  'node-24': projectFile('test/runtimes/node_modules/node-24/bin/node'),
  bun: projectFile('test/runtimes/node_modules/@oven/bun-linux-x64/bin/bun'),
};

export async function freePort(): Promise<number> {
  const probe = createServer().listen(0, HOST);
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

export interface ChildOptions {
  /** In place of the Node that runs the benchmark. */
  runtime?: keyof typeof RUNTIMES;
  env?: Record<string, string>;
  /** `false` for a process that does none of the server's work. */
  counted?: boolean;
}

/** The processes and files of one row. */
export class Rig {
  /** Empty at first, and the working folder of every process. */
  readonly folder = mkdtempSync(join(tmpdir(), 'pomelod-bench-'));
  /** The processes whose CPU and memory are the server's. */
  readonly counted: Child[] = [];
  /** The paths of the certificate and its key, when the server must speak TLS. */
  tls: KeyPair | undefined;
  readonly #uncounted: Child[] = [];

  /** Resolves to the certificate, for clients to trust. */
  async useTls(): Promise<string> {
    const pair = await generateCertificate([HOST]);
    saveCertificate(pair, this.folder);
    this.tls = pathsIn(this.folder);
    return pair.cert;
  }

  /** Runs a script, given from the project's root. */
  node(name: string, script: string, args: string[], options: ChildOptions = {}): Child {
    const command = options.runtime ? RUNTIMES[options.runtime] : process.execPath;
    if (options.runtime === 'bun') return this.spawn(name, command, [projectFile(script), ...args], options);
    const flags = ['--expose-gc', `--import=${new URL('probe.js', import.meta.url).href}`];
    if (script.endsWith('.ts')) flags.push(`--import=${import.meta.resolve('tsx')}`);
    return this.spawn(name, command, [...flags, projectFile(script), ...args], options);
  }

  spawn(name: string, command: string, args: string[], { env, counted = true }: ChildOptions = {}): Child {
    const takesProbes = command === process.execPath || command === RUNTIMES['node-24'];
    const child = new Child(name, command, args, {
      cwd: this.folder,
      // Nothing else is inherited, so that no setting of the shell reaches a server.
      env: { PATH: process.env.PATH, TMPDIR: process.env.TMPDIR, NODE_ENV: 'production', ...env },
      stdio: ['ignore', 'pipe', 'pipe', ...(takesProbes ? ['ipc' as const] : [])],
    });
    (counted ? this.counted : this.#uncounted).push(child);
    return child;
  }

  /** Servers end first, so that closed connections tie up their one port and not thousands of clients' ports. */
  async stop(): Promise<void> {
    for (const child of [...this.counted, ...this.#uncounted]) {
      child.kill();
      await child.ended;
    }
    this.abandon();
  }

  /** For a process that is exiting, and cannot wait. */
  abandon(): void {
    for (const child of [...this.counted, ...this.#uncounted]) child.kill();
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
