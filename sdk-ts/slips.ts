import { quote } from '../protocol/text.js';
import { print } from './host.js';
import type {
  CallOptions,
  ClientEvents,
  ClientOptions,
  RequestOptions,
  SubscribeOptions,
} from './options.js';

/** The values that an option takes. `any` is for an option that is checked where it is used. */
type Kind = 'any' | 'boolean' | 'time';
type Known<Options> = Readonly<Record<keyof Options, Kind>>;

export const CLIENT_OPTIONS: Known<ClientOptions> = {
  user: 'any',
  gate: 'boolean',
  googleProtobuf: 'any',
  transport: 'any',
  lazy: 'boolean',
  timeout: 'any',
  connectTimeout: 'any',
  queueSize: 'any',
  reconnectInterval: 'any',
  reconnectMax: 'any',
  maxRetries: 'any',
  ca: 'any',
  fingerprint: 'any',
  cert: 'any',
  key: 'any',
  insecure: 'boolean',
};
export const CALL_OPTIONS: Known<CallOptions> = { timeout: 'time', signal: 'any' };
export const REQUEST_OPTIONS: Known<RequestOptions> = {
  timeout: 'time',
  signal: 'any',
  idempotencyKey: 'any',
};
export const SUBSCRIBE_OPTIONS: Known<SubscribeOptions> = { timeout: 'time', signal: 'any', history: 'any' };

const EVENTS: readonly (keyof ClientEvents)[] = [
  'connected',
  'disconnected',
  'reconnecting',
  'gap',
  'kicked',
  'error',
];

/** Words that other libraries use, each with our name. A search by spelling would not find these. */
const OUR_WORDS: readonly (readonly [RegExp, string])[] = [
  [/^(token|auth|credentials|password|uid)$/i, 'user'],
  [/^(retries|reconnect|reconnection|reconnectionAttempts|maxReconnectAttempts)$/i, 'maxRetries'],
  [/^(reconnect(ion)?Delay)$/i, 'reconnectInterval'],
  [/^(socket|WebSocket|createSocket|connectSocket)$/i, 'transport'],
  [/^autoConnect$/i, 'lazy'],
  [/^rejectUnauthorized$/i, 'insecure'],
  [/^key$/i, 'idempotencyKey'],
  [/^(open|ready|reconnect|reconnected)$/i, 'connected'],
  [/^(close|closed|end)$/i, 'disconnected'],
  [/^onKick$/i, 'kicked'],
];

/** Names can be computed, so the list of warnings that were given needs a limit. */
const MAX_WARNINGS = 100;

/** Counts the letters that must be added, removed or replaced to turn one word into the other. */
function distance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1];
    for (let at = 0; at < to.length; at++)
      row.push(Math.min(row[at]! + 1, above[at + 1]! + 1, above[at]! + Number(from[line] !== to[at])));
    above = row;
  }
  return above[to.length]!;
}

function nearest(name: string, names: readonly string[]): string | undefined {
  const ours = OUR_WORDS.find(([theirs, word]) => theirs.test(name) && names.includes(word));
  if (ours) return ours[1];
  const typed = name.slice(0, 64).toLowerCase();
  let best: string | undefined;
  let least = Math.max(2, typed.length / 3) + 0.1;
  for (const known of names) {
    const apart = distance(typed, known.toLowerCase());
    if (apart < least && apart < known.length) [best, least] = [known, apart];
  }
  return best ?? names.find((known) => known.length > 3 && typed.includes(known.toLowerCase()));
}

function remedyFor(name: string, names: readonly string[]): string {
  const found = nearest(name, names);
  if (found === 'user' && distance(name, found) > 2) return `did you mean { user: { ${name} } }?`;
  return found ? `did you mean "${found}"?` : `use one of ${names.join(', ')}`;
}

/** Warns once of each mistake that would otherwise do nothing in silence. It never stops the client. */
export class Slips {
  readonly #given = new Set<string>();

  checkOptions(options: unknown, known: Readonly<Record<string, Kind>>, where: string): void {
    if (options === undefined || options === null) return;
    if (typeof options !== 'object')
      return this.warn(`${where} takes its options as an object, so the ${typeof options} is ignored`);
    const names = Object.keys(known);
    for (const name of Object.keys(options)) {
      const value = (options as Record<string, unknown>)[name];
      if (value === undefined) continue;
      if (!names.includes(name))
        this.warn(`${where} has no option ${quote(name)}, so it is ignored; ${remedyFor(name, names)}`);
      else if (known[name] === 'boolean' && typeof value !== 'boolean')
        this.warn(`The option ${name} of ${where} must be true or false`);
      else if (known[name] === 'time' && !(typeof value === 'number' && value >= 0))
        this.warn(`The option ${name} of ${where} must be a number of milliseconds, from 0 up`);
    }
  }

  checkEvent(event: string, events: readonly string[] = EVENTS): void {
    if (events.includes(event)) return;
    const name = String(event);
    const forChanges = events === EVENTS ? '' : ', or onChange for the state';
    const others = nearest(name, events) ? '' : `, or use onPush for a push${forChanges}`;
    this.warn(`There is no event ${quote(name)}; ${remedyFor(name, events)}${others}`);
  }

  warn(message: string): void {
    if (this.#given.has(message) || this.#given.size >= MAX_WARNINGS) return;
    this.#given.add(message);
    print('warn', `pomelod client: ${message}`);
  }
}
