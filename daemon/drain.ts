import { finishesWithin } from './deadline.js';
import { type Runtime, shuttingDown } from './runtime.js';
import { farewellFor } from './session/client-session.js';

/** Calls get this part of `drainTimeout`; the hooks and the last writes get the rest. */
const SHARE_FOR_CALLS = 0.75;
const SHARE_BEFORE_EXIT = 0.95;

/** Clients are told to come back over a span that grows with their number: a millisecond each, within these bounds. */
const MIN_SPREAD_MS = 1000;
const MAX_SPREAD_MS = 30_000;

/** Stops taking work, lets what runs finish, sends the clients away and runs the hooks, all within `drainTimeout`. */
export async function drain(runtime: Runtime): Promise<void> {
  const { config, log, sessions, transports, runner, hooks, clock } = runtime;
  const began = performance.now();
  const until = (share: number) => began + config.drainTimeout * share - performance.now();
  const why = shuttingDown();

  runtime.draining = true;
  transports.stopAccepting(why);
  for (const session of sessions.all()) session.abortStreams(why);
  if (!(await finishesWithin(until(SHARE_FOR_CALLS), runner.activity.idle()))) {
    log.warn(
      { calls: runner.activity.count },
      'Calls were still running near drainTimeout; they are cancelled',
    );
  }

  const spread = Math.min(Math.max(sessions.size, MIN_SPREAD_MS), MAX_SPREAD_MS);
  for (const session of sessions.all()) {
    sessions.end(session, { ...farewellFor(why, true), retryAfter: Math.round(Math.random() * spread) });
  }
  const hooksDone = async () => {
    // A hook may queue another as it ends.
    do {
      await hooks.activity.idle();
      await new Promise(setImmediate);
    } while (hooks.activity.count > 0);
  };
  await finishesWithin(until(SHARE_BEFORE_EXIT), Promise.all([hooksDone(), transports.activity.idle()]));
  if (hooks.activity.count > 0)
    log.warn({ hooks: hooks.activity.count }, 'Hooks were still running at drainTimeout');
  transports.destroyAll();
  await transports.activity.idle();
  clock.stop();
}
