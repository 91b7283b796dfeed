import { Cron } from 'croner';
import { isObject } from '../../../protocol/json.js';
import type { Logger } from '../../base/log.js';
import { SetupError } from '../../base/setup-error.js';
import { isThenable } from '../callbacks.js';
import { errorFields } from '../error-fields.js';

/** Second, minute, hour, day, month and weekday, as pomelo counts them. */
const RANGES = [
  [0, 59],
  [0, 59],
  [0, 23],
  [1, 31],
  [0, 11],
  [0, 6],
] as const;
const MONTH = 4;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** pomelo's months count from 0, and its `5/10` means each value that leaves 5 when divided by 10. */
export function toStandardCron(time: string): string {
  const fields = time.trim().split(/\s+/);
  const lists = RANGES.map(([least, most], index) => {
    const matches = (value: number) => (item: string) => {
      const [, first, sign, second] = /^(\d+|\*)(?:([-/])(\d+))?$/.exec(item) ?? [];
      if (sign === '-') return value >= Number(first) && value <= Number(second);
      if (sign === '/') return value % Number(second) === (first === '*' ? 0 : Number(first));
      return first === '*' || value === Number(first);
    };
    const values = Array.from({ length: most - least + 1 }, (_, step) => least + step);
    const items = fields[index]?.split(',') ?? [];
    return values
      .filter((value) => items.some(matches(value)))
      .map((value) => value + Number(index === MONTH));
  });
  if (fields.length !== RANGES.length || lists.some((list) => list.length === 0))
    throw new SetupError(
      `Cannot read the time "${time}"; give second, minute, hour, day, month (0-11) and weekday`,
    );
  return lists.join(' ');
}

/** Gives the time of a run from that of the one before, and the number of runs so far. */
function timesOf(when: unknown): (last: number, runs: number) => number | undefined {
  if (!isObject(when)) {
    const cron = new Cron(toStandardCron(String(when)), { domAndDow: true });
    return (last) => cron.nextRun(new Date(Math.max(last, Date.now())))?.getTime();
  }
  const { start = Date.now(), period = 0, count } = when as Record<string, number | undefined>;
  const limit = period > 0 ? count || Infinity : 1;
  return (_last, runs) => (runs < limit ? Number(start) + runs * period : undefined);
}

/** Runs functions by a cron time, or by `{ start, period, count }`. */
export class Scheduler {
  readonly #log: Logger;
  readonly #timers = new Map<number, NodeJS.Timeout>();
  #lastId = 0;

  constructor(log: Logger) {
    this.#log = log;
  }

  add(when: unknown, run: () => unknown): number {
    const id = ++this.#lastId;
    const nextTime = timesOf(when);
    const report = (err: unknown) => this.#log.error(errorFields(err), 'A cron failed');
    let runs = 0;
    const waitUntil = (due: number | undefined) => {
      if (due === undefined) return void this.#timers.delete(id);
      const onTimer = () => {
        if (Date.now() < due) return waitUntil(due);
        waitUntil(nextTime(due, ++runs));
        try {
          const outcome = run();
          if (isThenable(outcome)) outcome.then(undefined, report);
        } catch (error) {
          report(error);
        }
      };
      this.#timers.set(id, setTimeout(onTimer, Math.min(Math.max(due - Date.now(), 0), MAX_TIMER_MS)));
    };
    waitUntil(nextTime(0, 0));
    return id;
  }

  remove(id: number): boolean {
    clearTimeout(this.#timers.get(id));
    return this.#timers.delete(id);
  }

  stop(): void {
    for (const id of this.#timers.keys()) this.remove(id);
  }
}
