// This file decides the JSON of an app's values, so that they have one form on every path.
import { hasBytes, markBytes, parseWithBytes, standInFor } from './bytes.js';
import { type Path, Simplifier, isSimple, withBuffersAsBytes } from './simplify.js';

/** Looks for what JSON.stringify leaves of a Map, a Set, an ArrayBuffer or an Error; of a typed array; and of NaN. */
function hasTelltale(json: string): boolean {
  if (json.includes('null')) return true;
  // Most values hold no inner object, and one search for a brace shows that.
  if (json.indexOf('{', 1) >= 0) return json.includes('{}') || json.includes('{"0":');
  return json.length === 2 ? json === '{}' : json[2] === '0' && json.startsWith('{"0":');
}

/** A function leaves no trace in JSON. To find one, a route's first values are walked, and later one in this many. */
const SAMPLE = 128;
const MAX_ROUTES = 1000;
const MAX_WARNINGS_A_ROUTE = 20;
const MAX_WARNINGS = 500;
const MAX_FIELD_LENGTH = 200;

const NEEDS_CARE = Symbol('needs care');

function writeQuickly(value: unknown): string | undefined | typeof NEEDS_CARE {
  try {
    const json = JSON.stringify(value) as string | undefined;
    return (json !== undefined && !hasTelltale(json)) || isSimple(value) ? json : NEEDS_CARE;
  } catch {
    // A bigint ends here. Any other failure happens again on the careful way.
    return NEEDS_CARE;
  }
}

function writeCarefully(simplifier: Simplifier, value: unknown): string | undefined {
  const json = JSON.stringify(simplifier.run(value)) as string | undefined;
  return json && markBytes(json);
}

/** Like JSON.stringify, but a Map, a Set, a typed array, bytes and a bigint keep their content. */
export function writeValue(value: unknown): string | undefined {
  const json = writeQuickly(value);
  return json === NEEDS_CARE ? writeCarefully(new Simplifier({ onBytes: standInFor }), value) : json;
}

/** Reads what `writeValue` wrote. It is JSON.parse, except that bytes become a Uint8Array again. */
export function readValue(json: string | undefined): unknown {
  if (json === undefined) return undefined;
  return hasBytes(json) ? parseWithBytes(json) : JSON.parse(json);
}

/** Returns a value as its receiver would see it. */
export const copyValue = (value: unknown): unknown => readValue(writeValue(value));

/** A part of a value that could not be sent. */
export interface Loss {
  route: string;
  /** The path to the part, with dots. It is empty for the whole value. */
  field: string;
  /** A sentence that says what the part is, and what was sent for it. */
  message: string;
}

interface RouteState {
  count: number;
  /** The latest value needed care, so the next one goes the careful way at once. */
  careful: boolean;
  warned: Set<string> | undefined;
}

const newState = (): RouteState => ({ count: 0, careful: false, warned: undefined });

/** Writes as `writeValue` does, and reports each field that has no value to send, once for each route. */
export class ValueWriter {
  readonly #warn: (loss: Loss) => void;
  readonly #routes = new Map<string, RouteState>();
  /** Shared by the routes that find the table full, since a channel's name may come from a client. */
  readonly #otherRoutes = newState();
  /** A route often comes many times in a row, which then needs no look-up. */
  #lastRoute: string | undefined;
  #lastState = this.#otherRoutes;
  #warnings = 0;

  constructor(warn: (loss: Loss) => void) {
    this.#warn = warn;
  }

  write(route: string, value: unknown): string | undefined {
    if (route !== this.#lastRoute) [this.#lastRoute, this.#lastState] = [route, this.#stateOf(route)];
    const state = this.#lastState;
    const walks = state.careful || ++state.count < SAMPLE || state.count % SAMPLE === 0;
    const json = !walks
      ? writeQuickly(value)
      : isSimple(value)
        ? (JSON.stringify(value) as string | undefined)
        : NEEDS_CARE;
    if (json === NEEDS_CARE) return this.#writeCarefully(route, state, value);
    state.careful = false;
    return json;
  }

  copy(route: string, value: unknown): unknown {
    return readValue(this.write(route, value));
  }

  /** For a value whose schema has bytes. Returns its form, in which each Buffer has become bytes too. */
  withBytes(route: string, value: unknown): unknown {
    return withBuffersAsBytes(value, (path, problem) => this.#report(route, path, problem));
  }

  #writeCarefully(route: string, state: RouteState, value: unknown): string | undefined {
    const simplifier = new Simplifier({
      onBytes: standInFor,
      onLoss: (path, problem) => this.#report(route, path, problem),
    });
    const json = writeCarefully(simplifier, value);
    state.careful = simplifier.converted;
    return json;
  }

  #stateOf(route: string): RouteState {
    let state = this.#routes.get(route);
    if (state) return state;
    if (this.#routes.size >= MAX_ROUTES) return this.#otherRoutes;
    this.#routes.set(route, (state = newState()));
    return state;
  }

  #report(route: string, path: Path, problem: string): void {
    const warned = (this.#stateOf(route).warned ??= new Set());
    if (warned.size >= MAX_WARNINGS_A_ROUTE || this.#warnings >= MAX_WARNINGS) return;
    // All items of a list count as one field.
    const place = path.map((step) => (typeof step === 'number' ? '*' : step)).join('.');
    const key = place.slice(0, MAX_FIELD_LENGTH) + problem;
    if (warned.has(key)) return;
    warned.add(key);
    this.#warnings++;
    const field = path.join('.').slice(0, MAX_FIELD_LENGTH);
    const subject = field ? `The field ${JSON.stringify(field)}` : 'The value';
    this.#warn({ route, field, message: `${subject} of ${JSON.stringify(route)} ${problem}` });
  }
}
