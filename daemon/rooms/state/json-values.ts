import { markBytes, standInFor } from '../../../protocol/bytes.js';
import { MAX_DEPTH, checkJsonDepth, mayNestTooDeep } from '../../../protocol/json.js';
import { type Path, Simplifier, isSimple } from '../../../protocol/simplify.js';
import { StateError, TOO_DEEP } from './faults.js';

function refuse(path: Path, problem: string): never {
  const error = new StateError(problem.replace(/, and was .*/, ''));
  throw path.reduceRight((outer: StateError, step) => outer.under(step), error);
}

/** The JSON of a value whose schema is `Type.Unknown()`. It has the same form as in a call, but nothing may be lost. */
export function jsonOf(value: unknown): string {
  let json: string | undefined;
  try {
    json = isSimple(value)
      ? JSON.stringify(value)
      : markBytes(JSON.stringify(new Simplifier({ onBytes: standInFor, onLoss: refuse }).run(value)) ?? '');
  } catch (error) {
    const isEndless =
      error instanceof RangeError || (error instanceof TypeError && /circular/.test(error.message));
    throw isEndless ? new StateError(TOO_DEEP) : error;
  }
  if (!json) throw new StateError('is missing');
  if (!mayNestTooDeep(json)) return json;
  try {
    const bytes = Buffer.from(json);
    checkJsonDepth(bytes, 0, bytes.length);
    return json;
  } catch {
    throw new StateError(`nests more than ${MAX_DEPTH} levels deep`);
  }
}
