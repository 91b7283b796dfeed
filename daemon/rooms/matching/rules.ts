import type { MatchOptions } from '../../api/match.js';
import { SetupError, checkKeys } from '../../base/setup-error.js';
import { parseAs } from '../../config/config.js';

const OPTIONS = ['min', 'wait', 'rating', 'spread', 'widen', 'maxSpread', 'maxWaiting'];
/** The search for a group grows with the square of the seats. */
const MAX_SEATS = 256;

/** The option `match`, checked and with its defaults. */
export interface MatchRules {
  readonly seats: number;
  readonly min: number;
  readonly wait: number;
  readonly rating: MatchOptions['rating'];
  readonly spread: number;
  /** Points in a second. */
  readonly widen: number;
  readonly maxSpread: number;
  readonly maxWaiting: number;
}

export function compileMatch(given: MatchOptions, seats: number, room: string): MatchRules {
  const where = `${room}: match`;
  if (typeof given !== 'object' || given === null || Array.isArray(given))
    throw new SetupError(`${where} must be an object, such as {} or { min: 2 }`);
  checkKeys(given, OPTIONS, where);
  const { min = seats, wait = '30s', rating, maxWaiting = 100_000 } = given;
  const { spread = 100, widen = 10, maxSpread = Infinity } = given;
  if (seats > MAX_SEATS) throw new SetupError(`${where} works for at most ${MAX_SEATS} seats`);
  if (!Number.isInteger(min) || min < 1 || min > seats)
    throw new SetupError(`${where}.min must be a whole number from 1 to seats, which is ${seats}`);
  if (given.wait !== undefined && given.min === undefined)
    throw new SetupError(
      `${where}.wait needs min, the fewest players with whom a match starts after that time`,
    );
  if (rating !== undefined && typeof rating !== 'function')
    throw new SetupError(`${where}.rating must be a function that returns the player's rating`);
  for (const [name, value] of Object.entries({ spread, widen, maxSpread })) {
    if (typeof value !== 'number' || !(value >= 0))
      throw new SetupError(`${where}.${name} must be a number, 0 or above`);
    if (!rating && given[name as keyof MatchOptions] !== undefined)
      throw new SetupError(`${where}.${name} has no effect without rating`);
  }
  if (given.spread !== undefined && maxSpread < spread)
    throw new SetupError(`${where}.maxSpread must not be below spread`);
  if (!Number.isInteger(maxWaiting) || maxWaiting < seats)
    throw new SetupError(`${where}.maxWaiting must be a whole number, and not below seats`);
  const waitMs = parseAs('duration', wait, `${where}.wait`) as number;
  return { seats, min, wait: waitMs, rating, spread, widen, maxSpread, maxWaiting };
}
