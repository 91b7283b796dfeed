import type { Logger } from '../../base/log.js';
import { type Callback, promised } from '../callbacks.js';
import { errorFields } from '../error-fields.js';

export type Steps = Record<string, (done: Callback) => void>;

/** pomelo's `app.transaction`: if all conditions pass, it runs the handlers in order, from the top again after a failure. */
export async function runTransaction(
  conditions: Steps,
  handlers: Steps,
  tries: number,
  log: Logger,
): Promise<void> {
  async function passes(steps: Steps): Promise<boolean> {
    for (const [step, run] of Object.entries(steps)) {
      try {
        await promised(run);
      } catch (err) {
        log.error({ ...errorFields(err), step }, 'A step of a transaction failed');
        return false;
      }
    }
    return true;
  }

  if (!(await passes(conditions))) return;
  while (tries-- > 0 && !(await passes(handlers)));
}
