import { randomBytes } from 'node:crypto';
import cluster from 'node:cluster';
import { finishesWithin } from '../../base/async.js';
import type { Logger } from '../../base/log.js';
import { SetupError } from '../../base/setup-error.js';
import { randomId } from '../../base/tokens.js';
import { type Config, resolveConfig } from '../../config/config.js';
import type { ServeOptions } from '../../config/options.js';
import { logUrls } from '../../runtime/start.js';
import { formatAddress, parseListen } from '../../transport/addresses.js';
import { outputFiles } from '../../transport/private-files.js';
import { Lifetime } from '../lifetime.js';
import { type onHangUp, onStopSignal } from '../signals.js';
import { onDismissal, reportServing } from '../supervisor/supervised.js';
import { usableCores } from './cores.js';
import { WorkersOutput } from './output.js';
import { Pool } from './pool.js';
import { reservePorts } from './ports.js';

/** A process that a worker started may keep the worker's pipes open. */
const LAST_LINES_MS = 1000;
/** In a worker of Bun's cluster module, a plain server never begins to listen. */
const REUSE_PORT = process.versions.bun !== undefined;

function checkSetUp({ workers, redis, stickySessions }: Config): void {
  if (REUSE_PORT && process.platform !== 'linux')
    throw new SetupError('On Bun, only Linux can spread connections over workers; run the command on Node');
  if (cluster.isWorker)
    throw new SetupError(
      "This process is a worker already, as in PM2's cluster mode; run it as one plain process, or leave out workers",
    );
  // With `auto`, a start that works on a small machine must not fail on a larger one.
  if (workers === 1) return;
  if (redis === undefined)
    throw new SetupError(
      'Workers meet in Redis; run "redis-server" (or "docker run -p 127.0.0.1:6379:6379 redis"), and add --redis redis://127.0.0.1:6379',
    );
  if (stickySessions)
    throw new SetupError(
      'A client may come back to any worker, so stickySessions would lose its session; leave out one of workers and stickySessions',
    );
}

/** `pomelod serve --workers`: runs the workers, and loads no app itself. */
export async function runWorkers(
  given: ServeOptions,
  isBroker: boolean,
  log: Logger,
  takeHangUps: typeof onHangUp,
): Promise<void> {
  const { appConfig, ...daemonOptions } = given;
  const config = resolveConfig(daemonOptions);
  checkSetUp(config);
  const count = config.workers === 'auto' ? usableCores() : config.workers!;
  const id = config.id ?? `${config.role?.[0] ?? 'node'}-${randomId().slice(0, 6)}`;
  const { addresses, release } = await reservePorts(parseListen(config.listen));
  const urls = addresses.map(formatAddress);
  const workersToken = randomBytes(24).toString('base64url');
  const options: ServeOptions = {
    ...daemonOptions,
    appConfig,
    workers: undefined,
    listen: urls.length > 0 ? urls : 'none',
    ...(config.admin !== undefined && { admin: '127.0.0.1:0', adminToken: workersToken }),
  };
  const output = new WorkersOutput(config.logFormat, log);
  const briefing = {
    options,
    given,
    parentPid: process.pid,
    drainTimeout: config.drainTimeout,
    reusePort: REUSE_PORT,
    outputFiles: outputFiles(),
  };
  const pool = new Pool({ count, id, briefing, output, log, releasePorts: release });

  async function close(): Promise<void> {
    await pool.close();
    await finishesWithin(LAST_LINES_MS, output.finished());
  }
  const lifetime = new Lifetime(log, close);
  process.on('exit', () => pool.workers.forEach((worker) => worker.kill()));
  // The game must not end because a reader of its `console.log` has gone.
  process.stdout.removeAllListeners('error').on('error', () => undefined);
  onStopSignal(log, lifetime.stop);
  takeHangUps(() => pool.workers.forEach((worker) => worker.reload()), lifetime.stop);
  onDismissal(lifetime.stop);
  lifetime.catchFaults();

  if (config.admin !== undefined) {
    const [{ openAdminPort }, { PoolSite }] = [
      await import('../../admin/server.js'),
      await import('./pool-site.js'),
    ];
    const port = {
      address: config.admin,
      token: config.adminToken,
      trustedProxies: config.trustedProxies,
      log,
    };
    await openAdminPort(port, new PoolSite(pool, workersToken));
  }
  if (lifetime.stopping) return;
  try {
    await pool.start();
  } catch (error) {
    if (lifetime.stopping) return;
    await close();
    throw error;
  }
  if (lifetime.stopping) return;
  log.info(
    { workers: count, pids: pool.workers.map(({ status }) => status.pid) },
    'The workers have started',
  );
  logUrls({ config, log }, addresses, urls, isBroker);
  const { roles, urls: publicUrls } = pool.workers[0]!.status;
  reportServing({ id, roles, urls: publicUrls, clients: 0, draining: false }, lifetime.stop);
}
