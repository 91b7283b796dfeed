import { isObject } from '../../protocol/json.js';
import { SetupError } from '../base/setup-error.js';

export function checkFunction(value: unknown, what: string): void {
  if (typeof value !== 'function') throw new SetupError(`${what} must be a function`);
}

export function checkOptions(value: unknown, what: string): asserts value is object {
  if (!isObject(value)) throw new SetupError(`The options of ${what} must be an object`);
}
