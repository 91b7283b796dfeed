import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError, messageOf } from '../../../protocol/errors.js';
import type { Config } from '../../config/config.js';
import type { RoomDirectory } from '../../engine/room-directory.js';
import { assign } from '../founding.js';
import type { Waiter } from './matchmaker.js';
import type { Ask, Notice } from './messages.js';
import type { MatchRules } from './rules.js';

/** After no room could be made, the same players are not matched again at once. */
const PAUSE_MS = 500;

export interface OfferParts {
  readonly kind: string;
  readonly config: Config;
  readonly directory: RoomDirectory;
  readonly ask: Ask;
  readonly onSilent: (address: string) => void;
}

/**
 * Makes a room for a group, once each player's node has said that the player is still there.
 * A notice that is lost does no harm: a ticket that hears nothing more goes back to the queue by itself.
 */
export async function offerMatch(waiters: Waiter[], rules: MatchRules, parts: OfferParts): Promise<void> {
  const { kind, ask, directory, config } = parts;
  const offer = randomUUID();
  const addresses = [...new Set(waiters.map(({ from }) => from))];
  const tell = (noticeFor: (own: Waiter[], head: { kind: string; ids: string[]; offer: string }) => Notice) =>
    addresses.map((address) => {
      const own = waiters.filter(({ from }) => from === address);
      const notice = noticeFor(own, { kind, ids: own.map(({ id }) => id), offer });
      return ask(address, 'notice', notice).catch(() => void parts.onSilent(address));
    });

  const answers = await Promise.all(tell((_own, head) => ({ ...head, do: 'hold' })));
  if (answers.some((answer) => !answer?.params))
    return void tell((_own, head) => ({ ...head, do: 'release' }));
  try {
    const founding = { ...answers[0]!.params!, seats: rules.seats, isPrivate: true, creator: '' };
    const { id, run } = await assign(directory, config, { founding });
    const placeOf = (waiter: Waiter) => ({
      place: waiters.indexOf(waiter),
      of: waiters.length,
      min: rules.min,
      party: waiter.party?.code,
    });
    void tell((own, head) => ({ ...head, do: 'enter', room: { id, run }, places: own.map(placeOf) }));
  } catch (thrown) {
    const error = thrown instanceof RpcError ? thrown : new RpcError('UNAVAILABLE', messageOf(thrown));
    await sleep(PAUSE_MS, undefined, { ref: false });
    void tell((_own, head) => ({ ...head, do: 'release', error: error.toJSON() }));
  }
}
