import { RpcError } from '../../protocol/errors.js';
import { REQUEST } from '../../protocol/messages.js';
import { type JoinReply, type JoinRequest, ROOM_JOIN, ROOM_WIRE } from '../../protocol/rooms.js';
import { copyValue } from '../../protocol/values.js';
import { Call } from '../calls.js';
import { type CallOptions, startTimer } from '../options.js';
import { inPlainWords } from './host.js';
import type { Stay } from './stay.js';
import type { Stays } from './stays.js';

/** How often a join asks, if the daemon keeps naming a seat that the game has left. */
const MAX_ASKS = 3;

export type Wish = Pick<JoinRequest, 'kind' | 'how' | 'params' | 'id'>;

/** Asks for a seat. A join that fails or is given up leaves no seat behind at the daemon. */
export function join(stays: Stays, given: Wish, options: CallOptions): Promise<Stay | undefined> {
  const { host } = stays;
  const { timeout = host.timeout, signal } = options;
  return new Promise((resolve, reject) => {
    if (signal?.aborted) throw host.cancelError(ROOM_JOIN, signal.reason, false);
    const wish = copyValue(given) as Wish;
    let stay = stays.open(wish.kind, (error) => giveUp(error));
    let call: Call | undefined;
    let asks = 0;
    let isOver = false;

    const finish = (error?: RpcError, seated?: Stay) => {
      isOver = true;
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
      const seating = reply?.seat;
      if (!seating && wish.how === 'rejoin') return finish();
      const seated = seating && stays.get(seating.handle);
      if (seated?.terms) {
        stays.seat(seated, seating!);
        return finish(undefined, seated);
      }
      if (!seating || seated || ++asks >= MAX_ASKS) {
        const message = seated?.ending?.message ?? 'The daemon gave no room for the join';
        return finish(new RpcError('UNAVAILABLE', message, { ran: 'yes' }));
      }
      // The seat belongs to a stay that the game has left since it asked.
      void stays.giveBack({ handle: seating.handle }, wish.kind);
      const old = stay;
      stay = stays.open(wish.kind, giveUp);
      stays.closeJoin(old, false);
      ask();
    };
    const ask = () => {
      if (isOver) return;
      call = new Call(REQUEST, ROOM_JOIN, {
        resolve: (reply) => onReply(reply as JoinReply),
        reject: (error) => isOver || finish(error),
      });
      host.submit(call, { ...wish, wire: ROOM_WIRE, handle: stay.handle });
    };
    const onAbort = () => giveUp(host.cancelError(ROOM_JOIN, signal?.reason, wasSent()));
    const timer = startTimer(timeout, () => giveUp(host.timeoutError(ROOM_JOIN, timeout, wasSent())));
    // React mounts, unmounts and mounts again in one turn. If the first join went out, its abort would give up a held seat.
    void Promise.resolve().then(ask);
    signal?.addEventListener('abort', onAbort);
  });
}
