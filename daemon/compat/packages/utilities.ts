// What games take from pomelo/lib/util, and what pinus exports of the same.
import { networkInterfaces } from 'node:os';
import { type Bag, type GameFunction, invokeCallback, isFunction, promised } from '../callbacks.js';
import { parts } from './inner-parts.js';

export function formatDate(date: Date, pattern = 'MMddhhmm'): string {
  const parts: Record<string, number> = {
    ...{ y: date.getFullYear(), M: date.getMonth() + 1, d: date.getDate(), h: date.getHours() },
    ...{ m: date.getMinutes(), s: date.getSeconds(), q: Math.ceil((date.getMonth() + 1) / 3) },
    S: date.getMilliseconds(),
  };
  return pattern.replace(/([yMdhmsq])\1*|S/g, (run) => {
    const text = String(parts[run[0]!]);
    return run[0] === 'y' ? text.slice(-run.length) : text.padStart(Math.min(run.length, 2), '0');
  });
}

const extend = (target: Bag, more: unknown) => Object.assign(target, more);

export const UTILITIES = {
  // The master starts servers with these.
  ...parts('ping checkPort loadCluster'),
  invokeCallback,
  format: formatDate,
  extends: extend,
  extendsObject: extend,
  size: (table: Bag = {}) => Object.values(table).filter((value) => !isFunction(value)).length,
  isObject: (value: unknown) => typeof value === 'object' && value !== null,
  startsWith: (text: unknown, start: string) => typeof text === 'string' && text.startsWith(start),
  endsWith: (text: unknown, end: string) => typeof text === 'string' && text.endsWith(end),
  arrayDiff: (all: unknown[], unwanted: unknown[]) => all.filter((item) => !unwanted.includes(item)),
  hasChineseChar: (text: string) => /[\u4e00-\u9fa5]/.test(text),
  unicodeToUtf8: (text: string) => Buffer.from(text).toString('latin1'),
  headHandler: (header: Buffer) => header.readUIntBE(1, 3),
  isLocal: (host: string) =>
    ['localhost', '0.0.0.0'].includes(host) ||
    Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => address === host)),
  promisify: (run: GameFunction) =>
    function (this: unknown, ...args: unknown[]) {
      return promised((done) => run.call(this, ...args, done));
    },
} as const;

/** Calls back after `count` calls of `done`, or with `true` at a timeout. */
export function createCountDownLatch(count: number, ...rest: unknown[]): { done(): void } {
  const callback = rest.at(-1);
  if (!(count > 0) || !isFunction(callback)) throw new Error('A latch needs a count above 0, and a callback');
  const { timeout } = rest[0] as { timeout?: number };
  const timer = timeout ? setTimeout(callback, timeout, true) : undefined;
  return {
    done() {
      if (--count !== 0) return;
      clearTimeout(timer);
      callback();
    },
  };
}
