import type { Duration } from '../config/units.js';
import type { Context } from './context.js';
import type { Awaitable } from './infer.js';
import type { Session } from './session.js';

/** How the players of a kind of room are matched in a queue. */
export interface MatchOptions<Params = unknown, Services = unknown> {
  /** The fewest players with whom a match starts after `wait`. Default: `seats`. */
  min?: number;
  /** How long a player waits for a full room before `min` players are enough. Default: 30 s. */
  wait?: Duration;
  /**
   * Gives a player's rating, once for each join. To refuse the player, throw an `RpcError`.
   *
   * @example
   * rating: ({ session }) => session.get<number>('elo') ?? 1200
   */
  rating?(
    this: void,
    event: { readonly session: Session; readonly params: Params },
    ctx: Context<Services>,
  ): Awaitable<number>;
  /** How far apart the highest and the lowest rating of a match may be at first. Default: 100. */
  spread?: number;
  /** How much the spread grows in each second of waiting. Default: 10. */
  widen?: number;
  /** The spread grows no further than this. Default: `Infinity`. */
  maxSpread?: number;
  /** How many players may wait in all queues of this kind. Default: 100,000. */
  maxWaiting?: number;
}
