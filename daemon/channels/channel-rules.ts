import { ONE_SEGMENT, THE_REST, subscriptionProblem } from '../../protocol/channel-names.js';
import { isObject } from '../../protocol/json.js';
import { quote } from '../../protocol/text.js';
import type { ChannelOptions } from '../api/channel-options.js';
import type { Definition } from '../api/definition.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import { parseAs } from '../config/config.js';
import { PatternTree } from '../delivery/pattern-tree.js';
import type { HistoryLimits } from '../engine/engine.js';
import type { InputCheck, OutputCheck, Schemas } from '../schema/schemas.js';

const DECIDERS = ['subscribe', 'publish'] as const;
const FUNCTIONS = ['initial', 'presence', 'onPublish', 'onJoin', 'onLeave'] as const;
const OPTIONS = [
  ...DECIDERS,
  ...FUNCTIONS,
  'description',
  'input',
  'output',
  'protobuf',
  'history',
  'slow',
  'presenceInfo',
];
const DEFAULT_HISTORY_TTL = '1d';

export interface Rule {
  readonly pattern: string;
  readonly options: ChannelOptions;
  readonly check: InputCheck | undefined;
  readonly checkOutput: OutputCheck | undefined;
  readonly checkInfo: OutputCheck | undefined;
  readonly history: HistoryLimits | undefined;
}

/** The app's declared channels. Where several patterns match a name, the most specific one decides. */
export class ChannelRules {
  readonly hasPresence: boolean;
  readonly #tree = new PatternTree<Rule>();
  /** The patterns that wildcards reach. */
  readonly #open: string[][] = [];

  constructor(channels: Definition['channels'], schemas: Schemas, checksOutput: boolean) {
    for (const { pattern, options } of channels) {
      const where = `The channel ${quote(String(pattern))}`;
      const problem = subscriptionProblem(pattern);
      if (problem !== undefined) throw new SetupError(`${where}: the pattern ${problem}`);
      checkOptions(options, where);
      const segments = segmentsOf(pattern);
      const earlier = this.#tree.get(segments);
      if (earlier)
        throw new SetupError(`${where} matches the same names as ${quote(earlier.pattern)}; remove one`);
      const output =
        options.output &&
        schemas.compileOutput(options.output, `${where}: output`, `A publication on ${quote(pattern)}`);
      const info =
        options.presenceInfo &&
        schemas.compileOutput(
          options.presenceInfo,
          `${where}: presenceInfo`,
          `The presence info of ${quote(pattern)}`,
        );
      const check =
        options.input === undefined ? undefined : schemas.compile(options.input, `${where}: input`);
      this.#tree.set(segments, {
        pattern,
        options,
        check,
        checkOutput: checksOutput ? output : undefined,
        checkInfo: checksOutput ? info : undefined,
        history: historyLimits(options, where),
      });
      if (options.subscribe === true) this.#open.push(segments);
    }
    this.hasPresence = channels.some(({ options }) => options.presence);
  }

  for(name: string): Rule | undefined {
    return this.#tree.isEmpty ? undefined : this.#tree.matches(name.split('/'))[0];
  }

  /** Whether a wildcard subscription could ever get anything. */
  opensTo(subscription: string): boolean {
    const wanted = subscription.split('/');
    return this.#open.some((declared) => overlap(declared, wanted));
  }
}

const isParam = (segment: string) => segment.length > 1 && segment.startsWith(':');

/** Splits a pattern into segments, with `*` in place of each `:name`. */
export const segmentsOf = (pattern: string) =>
  pattern.split('/').map((segment) => (isParam(segment) ? ONE_SEGMENT : segment));

export function paramsOf({ pattern }: Rule, name: string): Record<string, string> {
  const values = name.split('/');
  return Object.fromEntries(
    pattern
      .split('/')
      .flatMap((segment, index) => (isParam(segment) ? [[segment.slice(1), values[index]!]] : [])),
  );
}

function overlap(a: string[], b: string[]): boolean {
  for (let index = 0; index < Math.min(a.length, b.length); index++) {
    const pair = [a[index], b[index]];
    if (pair.includes(THE_REST)) return true;
    if (pair[0] !== pair[1] && !pair.includes(ONE_SEGMENT)) return false;
  }
  return a.length === b.length;
}

function checkOptions(options: ChannelOptions, where: string): void {
  checkKeys(options, OPTIONS, where);
  for (const name of DECIDERS) {
    if (!['undefined', 'boolean', 'function'].includes(typeof options[name])) {
      throw new SetupError(`${where}: ${name} must be true, false or a function`);
    }
  }
  for (const name of FUNCTIONS) {
    if (!['undefined', 'function'].includes(typeof options[name]))
      throw new SetupError(`${where}: ${name} must be a function`);
  }
  if (options.presenceInfo && !options.presence)
    throw new SetupError(
      `${where}: presenceInfo is the schema of what presence returns, so add presence too`,
    );
  const { slow = 'close' } = options;
  if (isObject(slow) ? typeof slow.latest !== 'string' : !['close', 'drop', 'latest'].includes(slow)) {
    throw new SetupError(`${where}: slow must be 'close', 'drop', 'latest' or { latest: 'field' }`);
  }
}

function historyLimits({ history }: ChannelOptions, where: string): HistoryLimits | undefined {
  if (history === undefined) return undefined;
  if (!isObject(history) || !Number.isInteger(history.size) || history.size < 1) {
    throw new SetupError(`${where}: history must be like { size: 50 }, with a size from 1 up`);
  }
  checkKeys(history, ['size', 'ttl'], `${where}: history`);
  return {
    size: history.size,
    ttl: parseAs('timeout', history.ttl ?? DEFAULT_HISTORY_TTL, `${where}: history.ttl`) as number,
  };
}
