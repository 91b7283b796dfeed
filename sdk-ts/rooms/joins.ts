import { RpcError, errorFromBody } from '../../protocol/errors.js';
import { REQUEST } from '../../protocol/messages.js';
import { type JoinReply, type JoinRequest, ROOM_JOIN, ROOM_WIRE } from '../../protocol/rooms.js';
import { copyValue } from '../../protocol/values.js';
import { Call } from '../calls.js';
import { startTimer } from '../options.js';
import { inPlainWords, runErrand } from './host.js';
import type { Stay } from './stay.js';
import type { Stays } from './stays.js';
import type { JoinOptions, Wait } from './waits.js';

/** How often a join asks, if the daemon keeps naming a seat that the game has left. */
const MAX_ASKS = 3;

export type Wish = Pick<JoinRequest, 'kind' | 'how' | 'params' | 'id' | 'party'>;

/** Asks for a seat. A join that fails or is given up leaves no seat behind at the daemon. */
export function join(stays: Stays, given: Wish, options: JoinOptions): Promise<Stay | undefined> {
  const { host } = stays;
  const { timeout = host.timeout, signal, onQueue } = options;
  return new Promise((resolve, reject) => {
    if (signal?.aborted) throw host.cancelError(ROOM_JOIN, signal.reason, false);
    const wish = copyValue(given) as Wish;
    let stay = stays.open(wish.kind, (error) => giveUp(error));
    let call: Call | undefined;
    let asks = 0;
    let isOver = false;
    let hasFailed = false;
    let isQueued = false;

    const finish = (error?: RpcError, seated?: Stay) => {
      isOver = true;
      hasFailed = error !== undefined;
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
      if (error) reject(inPlainWords(error));
      else resolve(seated);
      // The daemon may seat the player all the same, unless it has said that the join did not run.
      stays.closeJoin(stay, error !== undefined && wasSent() && error.ran !== 'no');
    };
    const wasSent = () => Boolean(call?.id);
    const giveUp = (error: RpcError) => {
      if (isOver) return;
      isOver = true;
      if (call) host.cancel(call);
      finish(error);
    };
    const onReply = (reply: JoinReply | undefined) => {
      if (reply?.queued) {
        isQueued = true;
        return options.timeout === undefined ? clearTimeout(timer) : undefined;
      }
      const seating = reply?.seat;
      if (!seating && wish.how === 'rejoin') return finish();
      const seated = seating && stays.get(seating.handle);
      if (seated?.terms) {
        stays.seat(seated, seating!);
        return finish(undefined, seated);
      }
      if (!seating || seated || ++asks >= MAX_ASKS) {
        const message = seated
          ? (seated.ending?.message ?? "The room's state cannot be sent. The daemon's log has the details")
          : 'The daemon gave no room for the join';
        return finish(new RpcError('UNAVAILABLE', message, { ran: 'yes' }));
      }
      // The seat belongs to a stay that the game has left since it asked.
      void stays.giveBack({ handle: seating.handle }, wish.kind);
      renewStay();
      ask();
    };
    const renewStay = () => {
      const old = stay;
      isQueued = false;
      stay = stays.open(wish.kind, giveUp);
      stays.closeJoin(old, false);
    };
    const wait: Wait = {
      onStatus(status) {
        void new Promise((done) => done(onQueue?.(status))).catch((error) => host.report(error));
      },
      onOutcome({ seat, error }) {
        if (error) finish(errorFromBody({ ...error, ran: 'no' }, 'The queue has failed'));
        else if (seat) onReply({ seat });
        else queueAgain();
      },
      // A request that is under way fails, or is repeated, by itself.
      onSessionLost: () => isQueued && queueAgain(),
      onClosed: (error) => isQueued && finish(error),
    };
    /** Returns the request for the present stay, and from now on takes the pushes for it. */
    const request = () => {
      stays.waits.byHandle.set(stay.handle, wait);
      return { ...wish, wire: ROOM_WIRE, handle: stay.handle };
    };
    const isCurrent = (handle: number) => !isOver && handle === stay.handle;
    const queueAgain = () => {
      renewStay();
      const { handle } = stay;
      runErrand(host, {
        route: ROOM_JOIN,
        params: request(),
        isWanted: () => isCurrent(handle),
        done: (error, reply) => {
          if (isCurrent(handle)) return error ? finish(error) : onReply(reply as JoinReply);
          // The game gave up during the outage, and the daemon may have heard that before this request.
          if (hasFailed && !error) void stays.giveBack({ handle }, wish.kind);
        },
      });
    };
    const ask = () => {
      if (isOver) return;
      const { handle } = stay;
      call = new Call(REQUEST, ROOM_JOIN, {
        resolve: (reply) => isCurrent(handle) && onReply(reply as JoinReply),
        reject: (error) => isCurrent(handle) && finish(error),
      });
      host.submit(call, request());
    };
    const onAbort = () => giveUp(host.cancelError(ROOM_JOIN, signal?.reason, wasSent()));
    const timer = startTimer(timeout, () => giveUp(host.timeoutError(ROOM_JOIN, timeout, wasSent())));
    // React mounts, unmounts and mounts again in one turn. If the first join went out, its abort would give up a held seat.
    void Promise.resolve().then(ask);
    signal?.addEventListener('abort', onAbort);
  });
}
