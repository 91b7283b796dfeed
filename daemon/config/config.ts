import { MAX_BODY_BYTES } from '../../protocol/packages.js';
import schema from '../../schemas/config.json' with { type: 'json' };
import type { LogFormat, LogLevel } from '../base/log.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import matchesSchema from './config.check.js';
import type { Options } from './options.js';
import { type ParsedRate, parseDuration, parseRate, parseSize, parseTimeout } from './units.js';

/** The options with their defaults, in bytes and milliseconds. */
export interface Config {
  readonly listen: string[];
  readonly cert?: string;
  readonly key?: string;
  readonly clientCa?: string;
  readonly origins?: string[];
  readonly static?: string;
  readonly token?: string;
  readonly jwtSecret?: string;
  readonly jwtKeys?: string;
  readonly jwtKeysUrl?: string;
  readonly jwtAlgorithms?: string[];
  readonly jwtIssuer?: string[];
  readonly jwtAudience?: string[];
  readonly block?: string[];
  readonly blockFile?: string;
  readonly trustedProxies?: string[];
  readonly singleSession: boolean;
  readonly stickySessions: boolean;
  readonly checkOutput: boolean;
  readonly maxClients: number;
  readonly maxHandshakes: number;
  readonly maxConnectionsPerAddress?: number;
  readonly maxMessageBytes: number;
  readonly maxPendingBytes: number;
  readonly maxTotalPendingBytes: number;
  readonly maxSessionBytes: number;
  readonly maxHistoryBytes: number;
  readonly maxInFlight: number;
  readonly maxSubscriptions: number;
  readonly maxRooms: number;
  readonly maxRoomsPerUser: number;
  readonly maxRoomBytes: number;
  readonly maxRoomTimers: number;
  readonly maxInputRate: number;
  readonly maxCodeGuesses: number;
  readonly rateLimit?: ParsedRate;
  readonly maxLoopLag: number;
  readonly handshakeTimeout: number;
  readonly heartbeat: number;
  readonly callTimeout: number;
  readonly resumeWindow: number;
  readonly drainTimeout: number;
  /** Infinity when compression is off. */
  readonly compress: number;
  readonly redis?: string;
  readonly redisShards?: string[];
  readonly redisPrefix: string;
  readonly redisCa?: string;
  readonly role?: string[];
  readonly workers?: number | 'auto';
  readonly id?: string;
  readonly publicUrl?: string[];
  readonly maxQueuedBytes: number;
  readonly admin?: string;
  readonly adminToken?: string;
  readonly logLevel: LogLevel;
  readonly logFormat: LogFormat;
}

export type OptionKind = keyof typeof schema.definitions;

export interface OptionInfo {
  name: keyof Options;
  kind: OptionKind;
  description: string;
  default?: string | number | boolean | string[];
}

/** Every option as the schema declares it; the flags and the environment variables follow from this. */
export const OPTIONS: readonly OptionInfo[] = Object.entries(schema.properties).flatMap(([name, property]) =>
  'description' in property
    ? { ...property, name: name as keyof Options, kind: property.$ref.split('/').at(-1) as OptionKind }
    : [],
);

/** A larger number is a slip of the finger, which would use up the machine's memory. */
const MAX_WORKERS = 256;

function parseWorkers(value: unknown): number | 'auto' | undefined {
  const text = String(value).trim().toLowerCase();
  if (text === 'auto') return text;
  return /^[1-9]\d*$/.test(text) && Number(text) <= MAX_WORKERS ? Number(text) : undefined;
}

const PARSERS: Partial<Record<OptionKind, (value: unknown) => unknown>> = {
  list: (value) => [value].flat(),
  size: parseSize,
  duration: parseDuration,
  timeout: parseTimeout,
  rate: parseRate,
  workers: parseWorkers,
  threshold: (value) =>
    value === false ? Infinity : parseSize(value === true ? schema.properties.compress.default : value),
};

const SECRET_OPTIONS = new Set(['token', 'adminToken', 'jwtSecret', 'key', 'redis', 'redisShards']);

/** Reads one value of a kind, or stops with a message that starts with `where`. */
export function parseAs(kind: OptionKind, value: unknown, where: string): unknown {
  const parser = PARSERS[kind];
  const parsed = parser ? parser(value) : value;
  if (parsed === undefined) throw wrongValue(kind, where, value);
  return parsed;
}

function wrongValue(kind: OptionKind, where: string, shown?: unknown): SetupError {
  const given =
    shown === undefined ? '' : `, not ${typeof shown === 'number' ? shown : JSON.stringify(shown)}`;
  return new SetupError(`${where} must be ${schema.definitions[kind].title}${given}`);
}

/** `where` names the place that an option came from: a file and key, a flag, or a variable. */
export function parseOption({ name, kind }: OptionInfo, value: unknown, where: string): unknown {
  if (!matchesSchema({ [name]: value }))
    throw wrongValue(kind, where, SECRET_OPTIONS.has(name) ? undefined : value);
  const parsed = parseAs(kind, value, where);
  if (name === 'maxMessageBytes' && (parsed as number) > MAX_BODY_BYTES) {
    throw new SetupError(`${where} can be ${MAX_BODY_BYTES} bytes at most, the protocol's limit`);
  }
  return parsed;
}

export function resolveConfig(options: Options): Config {
  checkKeys(
    options,
    OPTIONS.map(({ name }) => name),
    'serve()',
  );
  const entries = OPTIONS.flatMap((option) => {
    const value = options[option.name] ?? option.default;
    return value === undefined
      ? []
      : [[option.name, parseOption(option, value, `The option ${option.name}`)]];
  });
  return { checkOutput: process.env.NODE_ENV !== 'production', ...Object.fromEntries(entries) } as Config;
}
