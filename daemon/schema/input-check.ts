import { isBytes } from '../../protocol/bytes.js';
import { isObject } from '../../protocol/json.js';
import { containsBytes } from './bytes.js';
import { type Compiled, placeOf } from './compiled.js';
import { converterAfter, converterBefore, parsedBy } from './conversions.js';
import { type Prepare, defaultsFiller, emptyListMaker } from './defaults.js';
import { faultsOf, invalidInput } from './faults.js';
import { notesOf } from './notes.js';
import { leadingTo } from './pointers.js';
import { type Shortcut, shortcutFor } from './shortcut.js';
import { runStandard } from './standard.js';

/** Listing every fault can take time quadratic in their number, so larger input is told only its first. */
const FULL_REPORT = { values: 2000, characters: 16 * 1024 };

/** A schema that is hardly used gets no shortcut. */
const CHECKS_BEFORE_SHORTCUT = 32;

export interface InputCheck {
  /** Fills in defaults, runs conversions and returns the value, or throws `INVALID_INPUT`. */
  (value: unknown, emptyTables: boolean): unknown;
  /** The result may not be JSON, and may not pass a second time. So the check must run once, beside the handler. */
  readonly converts: boolean;
  /** For a schema with a `Type.Codec`: the same check without its decoders, for a value that is sent on to clients. */
  readonly undecoded?: (value: unknown, emptyTables: boolean) => unknown;
}

const isEmptyObject = (value: unknown) =>
  isObject(value) && !isBytes(value) && Object.keys(value).length === 0;

export function inputCheckOf(compiled: Compiled): InputCheck {
  const { root, engines } = compiled;
  const { standard } = notesOf(root);
  const hasLibrary = leadingTo(root, (part) => notesOf(part).standard).size > 0;
  const makeLists = hasLibrary ? emptyListMaker(compiled) : undefined;
  const withLists: Prepare = (value, emptyTables) => (emptyTables && makeLists ? makeLists(value) : value);
  if (standard) {
    const parse: Prepare = (value, emptyTables) => {
      const outcome = runStandard(standard, withLists(value, emptyTables));
      // A call without parameters arrives as `{}`, while `z.void()` and `.optional()` expect `undefined`.
      const absent = outcome.faults && isEmptyObject(value) ? runStandard(standard, undefined) : outcome;
      return parsedBy(absent.faults ? outcome : absent);
    };
    return Object.assign(parse, { converts: true });
  }

  const check = plainCheckOf(compiled);
  const [before, after] = [converterBefore(compiled), converterAfter(compiled)];
  if (!before && !after) return Object.assign(check, { converts: false });
  const converting =
    (last: typeof after): Prepare =>
    (given, emptyTables) => {
      const value = check(withLists(before ? before(given) : given, emptyTables), emptyTables);
      return last ? engines.memory.during(() => last(value)) : value;
    };
  const hasCodec = leadingTo(root, (part) => notesOf(part).decode).size > 0;
  return Object.assign(converting(after), {
    converts: true,
    undecoded: hasCodec ? converting(converterAfter(compiled, { codecs: false })) : undefined,
  });
}

/** Fills in defaults and checks, without conversions. */
export function plainCheckOf(compiled: Compiled, listsAll = isSmall): Prepare {
  const { memory } = compiled.engines;
  const fillDefaults = defaultsFiller(compiled);
  const textAsBytes = containsBytes(compiled.root);
  const useDefaults = !fillDefaults;
  const { whole: quick, needsMemory } = compiled.validator({ useDefaults });

  /** For a value that the quick check has refused. It may still pass, as Lua's empty table or as text for bytes. */
  function checkAgain(value: unknown, emptyTables: boolean): unknown {
    const holder = { value };
    const errorsBy = (allErrors: boolean) => {
      const validate = compiled.validator({ allErrors, useDefaults, emptyTables, textAsBytes }).whole;
      return memory.during(() => validate(holder.value, placeOf(holder))) ? undefined : validate.errors;
    };
    const first = emptyTables || textAsBytes ? errorsBy(false) : quick.errors;
    if (first === undefined) return holder.value;
    throw invalidInput(faultsOf((listsAll(value) ? errorsBy(true) : undefined) ?? first));
  }

  if (!fillDefaults && !needsMemory) {
    let checksLeft = CHECKS_BEFORE_SHORTCUT;
    let shortcut: Shortcut | undefined;
    return (value, emptyTables) => {
      if (shortcut?.(value)) return value;
      if (checksLeft > 0 && --checksLeft === 0) shortcut = shortcutFor(compiled.root);
      return quick(value) ? value : checkAgain(value, emptyTables);
    };
  }
  return (given, emptyTables) => {
    const value = fillDefaults ? memory.during(() => fillDefaults(given, emptyTables)) : given;
    return memory.during(() => quick(value)) ? value : checkAgain(value, emptyTables);
  };
}

function isSmall(whole: unknown): boolean {
  const values = [whole];
  let characters = 0;
  for (const value of values) {
    if (typeof value === 'string') characters += value.length;
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue;
    const keys = Array.isArray(value) ? [] : Object.keys(value);
    if (values.length + (Array.isArray(value) ? value : keys).length > FULL_REPORT.values) return false;
    for (const key of keys) characters += key.length;
    values.push(...(Object.values(value) as unknown[]));
  }
  return characters <= FULL_REPORT.characters;
}
