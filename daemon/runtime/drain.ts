import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError } from '../../protocol/errors.js';
import { finishesWithin } from '../base/async.js';
import { shuttingDown } from '../base/common-errors.js';
import { type ClientSession, closeReasonFor } from '../session/client-session.js';
import type { Runtime } from './runtime.js';
import type { Siblings } from './siblings.js';

// By when each step must be over, as a share of `drainTimeout`.
const REJOINED = 0.2;
const WITHDRAWN = 0.25;
const ROOMS_GONE = 0.5;
const CALLS_DONE = 0.75;
const HOOKS_HURRIED = 0.8;
const OTHERS_ENDED = 0.85;
const PARKED = 0.9;
const ALL_DONE = 0.95;

/** The longest that a drain waits for a node that is cut off to rejoin. */
const REJOIN_MS = 3000;
const POLL_MS = 25;

/** Clients are told to come back over a span that grows with their number: a millisecond each, within these bounds. */
const MIN_SPREAD_MS = 1000;
const MAX_SPREAD_MS = 30_000;

/**
 * Stops taking work, lets what runs finish, moves or ends the sessions and runs the hooks, all within `drainTimeout`.
 * Workers that drain together keep in step, so that none parks its sessions while another may still push to them.
 */
export async function drain(runtime: Runtime, siblings?: Siblings): Promise<void> {
  const { config, log, sessions, transports, runner, hooks, clock, engine, cluster, services } = runtime;
  const began = performance.now();
  const timeLeft = (share: number) => began + config.drainTimeout * share - performance.now();
  const step = (share: number, work: Promise<unknown>) =>
    finishesWithin(timeLeft(share), work).catch(
      (err: unknown) => void log.warn({ err }, 'A step of the drain failed'),
    );
  const why = shuttingDown();
  const mayMove = (session: ClientSession) => runtime.movesSessions && engine.connected && session.canResume;

  async function endSessions(ends: (session: ClientSession) => boolean, share: number): Promise<void> {
    const leaving = [...sessions.all()].filter(ends);
    const spread = Math.min(Math.max(leaving.length, MIN_SPREAD_MS), MAX_SPREAD_MS);
    for (const session of leaving)
      sessions.end(session, { ...closeReasonFor(why, true), retryAfter: Math.round(Math.random() * spread) });
    // A hook may have started calls that it did not wait for.
    await step(
      share,
      hooks.allDone().then(() => (callsEnded ? runner.activity.idle() : undefined)),
    );
  }

  /** Only a node that has rejoined can move its sessions, and can report what it failed to send. */
  async function waitForRejoin(share: number): Promise<void> {
    const end = performance.now() + Math.min(timeLeft(share), REJOIN_MS);
    while (engine.bus?.caughtUp === false && performance.now() < end) await sleep(POLL_MS);
  }

  const rooms = runtime.startedRooms;
  /** The last twentieth is for Redis, after the wait for busy rooms has been given up. */
  const moveRooms = (share: number, isLastTime: boolean) =>
    step(
      share,
      rooms!.cluster!.moveRooms(() => timeLeft(share - 0.05) <= 0, isLastTime),
    );

  const hurry = setTimeout(() => hooks.hurry(), timeLeft(HOOKS_HURRIED));
  runtime.draining = true;
  services.timers.stop();
  transports.stopAccepting(why);
  if (engine.bus?.caughtUp === false) await waitForRejoin(REJOINED);
  const wasConnected = engine.connected;
  if (cluster && engine.connected)
    await step(WITHDRAWN, Promise.all([cluster.withdraw(), rooms?.cluster?.keeper.renew()]));
  if (siblings) await step(WITHDRAWN, siblings.reach('withdrawn'));
  for (const session of sessions.all()) session.abortStreams(why);
  cluster?.inbound.abortStreams(why);
  if (rooms && !rooms.cluster) await step(ROOMS_GONE, rooms.host.endAll());
  // The last node's rooms wait for its sessions to stop, whose calls would otherwise wait for ever.
  if (rooms?.cluster?.canMoveAll) await moveRooms(ROOMS_GONE, false);
  if (cluster && runtime.movesSessions && engine.connected)
    await step(
      CALLS_DONE,
      cluster.evacuation.offerAll(() => timeLeft(CALLS_DONE) <= 0),
    );
  const callsEnded = await step(CALLS_DONE, runner.activity.idle());
  if (!callsEnded) {
    log.warn(
      { calls: runner.activity.count },
      'Calls were still running near drainTimeout; they are cancelled',
    );
    cluster?.handover.abortRunning(
      new RpcError('OUTCOME_UNKNOWN', 'The node stopped before the call ended', { details: { sent: true } }),
    );
  }
  if (!(await step(CALLS_DONE, services.timers.activity.idle())))
    log.warn({ jobs: services.timers.activity.count }, 'Timers or jobs were still running near drainTimeout');
  if (siblings) await step(CALLS_DONE, siblings.reach('calls ended'));
  if (rooms?.cluster && engine.connected) await moveRooms(OTHERS_ENDED, true);

  if (cluster) {
    cluster.transfers.close();
    if (wasConnected) await waitForRejoin(HOOKS_HURRIED);
    await step(HOOKS_HURRIED, cluster.transfers.activity.idle());
    // Parked sessions hear nothing more, so the others' hooks publish first.
    await endSessions((session) => !mayMove(session), OTHERS_ENDED);
    if (siblings) await step(OTHERS_ENDED, siblings.reach('hooks ended'));
    if (engine.connected)
      await step(
        PARKED,
        cluster.evacuation.park(() => timeLeft(OTHERS_ENDED) <= 0),
      );
    cluster.transfers.giveUp();
    await step(PARKED, cluster.transfers.activity.idle());
  }
  await endSessions(() => true, ALL_DONE);
  // If the process was paused, the time may have run out before every hook had its turn.
  clearTimeout(hurry);
  hooks.hurry();
  await hooks.allStarted();
  if (hooks.activity.count > 0)
    log.warn({ hooks: hooks.activity.count }, 'Hooks were still running at drainTimeout');
  runtime.startedRooms?.stop();
  await step(ALL_DONE, transports.activity.idle());
  transports.destroyAll();
  await services.stop(() => timeLeft(1));
  if (engine.bus?.backlog) await step(1, engine.bus.position());
  await Promise.all([transports.activity.idle(), engine.stop()]);
  clock.stop();
}
