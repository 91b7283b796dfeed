import { isObject } from '../../protocol/json.js';
import { SetupError, checkKeys } from '../base/setup-error.js';

/** Changes for stock pomelo clients that cannot read what the others do. Our own SDKs are not affected. */
export interface StockOptions {
  /**
   * Writes plain UTF-8 in protobuf and in routes, which pomelo's Cocos client needs for emoji. By default, a client that
   * shakes hands like pomelo's browser client gets CESU-8, which that one needs.
   */
  utf8?: boolean;
  /** Sends a body that is not an object as `{ "value": body }`. pomelo's Unity client fails on any other body. */
  objectBodies?: boolean;
}

export const STOCK_OPTIONS = ['utf8', 'objectBodies'] as const;

export function checkStockOptions(options: StockOptions, where: string): void {
  const wrong = STOCK_OPTIONS.find((name) => typeof (options[name] ?? false) !== 'boolean');
  if (wrong) throw new SetupError(`${where}: ${wrong} must be true or false`);
}

/** An option is on if the app, or an app that it mounts, turns it on. */
export function gatherStockOptions(given: StockOptions[]): StockOptions {
  const where = 'createApp({ stock })';
  for (const options of given) {
    if (!isObject(options)) throw new SetupError(`${where}: stock must be like { utf8: true }`);
    checkKeys(options, STOCK_OPTIONS, where);
    checkStockOptions(options, where);
  }
  return Object.fromEntries(STOCK_OPTIONS.map((name) => [name, given.some((options) => options[name])]));
}
