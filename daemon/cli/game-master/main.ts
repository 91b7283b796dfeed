// The process of a game's master. Whatever its code does, the game's servers run on.
import { createLogger } from '../../base/log.js';
import { exitAfterLog } from '../../base/log-output.js';
import { SetupError } from '../../base/setup-error.js';
import { errorFields } from '../../compat/error-fields.js';
import { holdLocks } from '../../compat/master/held-locks.js';
import { Master } from '../../compat/master/master.js';
import { readProject } from '../../compat/project.js';
import { type FromMaster, KILL_AFTER_DRAIN_MS, type MasterPlan, type ToMaster } from './messages.js';
import { blockUntilReleased, endAfterParent } from './parent.js';

const report = (pomelodMaster: FromMaster['pomelodMaster']) =>
  void (process.connected && process.send!({ pomelodMaster }, () => undefined));

function run({ base, env, entry, logLevel, logFormat, drainTimeout, parent }: MasterPlan): void {
  endAfterParent(parent, drainTimeout + KILL_AFTER_DRAIN_MS);
  const logger = createLogger(logLevel, logFormat);
  const log = logger.child({ server: entry.id });
  const options = { log: logger, onReady: () => report('ready'), onStopRequest: () => void stop() };
  const master = new Master(readProject(base, env), entry, options);
  let isEnding = false;
  let hasWaited = false;

  function letServersGoFirst(): void {
    if (hasWaited) return;
    hasWaited = true;
    report('ready');
    blockUntilReleased();
  }

  async function stop(): Promise<void> {
    if (isEnding) return;
    isEnding = true;
    const end = performance.now() + drainTimeout;
    await master.stop(() => end - performance.now());
    exitAfterLog(0);
  }

  function fail(error: unknown): void {
    log.error(
      error instanceof SetupError ? { why: error.message } : errorFields(error),
      "The master's code failed",
    );
    // A stop that has begun goes on to its other steps.
    if (!isEnding) exitAfterLog(1);
    isEnding = true;
  }

  async function obey({ news, opensPorts }: ToMaster): Promise<void> {
    if (opensPorts) await master.openPorts().then(() => report('portsOpen'));
    if (news) await master.hear(news);
    // A master that has nothing left to do ends by itself, and frees its memory.
    if (news?.allStarted && !master.hasLaterSteps) process.channel?.unref();
  }

  process.on('message', (order: ToMaster) => void obey(order).catch(fail));
  for (const event of ['disconnect', 'SIGINT', 'SIGTERM', 'SIGBREAK']) process.on(event, () => void stop());
  process.on('unhandledRejection', (error) =>
    log.error(errorFields(error), 'A promise failed, and nothing awaited it'),
  );
  process.on('uncaughtException', (error) => process.listenerCount('uncaughtException') > 1 || fail(error));
  holdLocks(letServersGoFirst);
  master.start().catch(fail);
  if (!process.connected) void stop();
}

// A terminal signals the whole group. SIGHUP asks the servers for a reload, which the master has no part in.
process.on('SIGHUP', () => undefined);
process.once('message', ({ plan }: ToMaster) => run(plan!));
