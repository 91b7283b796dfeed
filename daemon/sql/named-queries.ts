import { closest } from 'fastest-levenshtein';
import { quote } from '../../protocol/text.js';
import { SetupError } from '../base/setup-error.js';
import type { DialectName } from './drivers/driver.js';
import { type ParsedQuery, type Piece, parseQueries } from './query-parser.js';
import type { SqlFile } from './sql-files.js';

type FlatPiece = Exclude<Piece, { include: string }>;

const isValue = (value: unknown) =>
  value === null ||
  ['string', 'bigint', 'boolean'].includes(typeof value) ||
  Number.isFinite(value) ||
  value instanceof Date ||
  value instanceof Uint8Array;

/** The queries of an app's .sql files. A value only ever becomes a bound parameter, never a part of the text. */
export class NamedQueries {
  readonly #dialect: DialectName;
  readonly #queries = new Map<string, FlatPiece[]>();

  constructor(files: readonly SqlFile[], dialect: DialectName) {
    this.#dialect = dialect;
    const parsed = new Map<string, ParsedQuery & { isSpecific: boolean }>();
    for (const file of files) {
      for (const query of parseQueries(file, dialect)) {
        const earlier = parsed.get(query.name);
        if (earlier?.isSpecific === file.isSpecific)
          throw new SetupError(`${query.place}: the query ${quote(query.name)} is also at ${earlier.place}`);
        if (query.pieces.every((piece) => 'text' in piece && piece.text.trim() === ''))
          throw new SetupError(`${query.place}: the query ${quote(query.name)} is empty`);
        parsed.set(query.name, { ...query, isSpecific: file.isSpecific });
      }
    }
    const flatten = ({ pieces }: ParsedQuery, trail: string[]): FlatPiece[] =>
      pieces.flatMap((piece) => {
        if (!('include' in piece)) return piece;
        const { include: name, place } = piece;
        const included = parsed.get(name);
        if (!included) throw new SetupError(`${place}: ${noSuchQuery(name, parsed)}`);
        if (trail.includes(name))
          throw new SetupError(`${place}: the includes run in a circle: ${[...trail, name].join(', ')}`);
        return flatten(included, [...trail, name]);
      });
    for (const [name, query] of parsed) this.#queries.set(name, flatten(query, [name]));
  }

  /** An array becomes one parameter for each of its items, for `in (:ids)`. */
  bind(name: string, given: object): [text: string, params: unknown[]] {
    const pieces = this.#queries.get(name);
    if (!pieces) throw new Error(`${noSuchQuery(name, this.#queries)} (a new query needs a restart)`);
    const params: unknown[] = [];
    const mark = (value: unknown) => (
      params.push(value),
      this.#dialect === 'postgres' ? `$${params.length}` : '?'
    );
    const parts = pieces.map((piece) => {
      if ('text' in piece) return piece.text;
      const value: unknown = Reflect.get(given, piece.parameter);
      const values: unknown[] = Array.isArray(value) ? value : [value];
      if (values.length > 0 && values.every(isValue)) return values.map(mark).join(', ');
      const problem =
        value === undefined
          ? 'is missing'
          : 'must be text, a finite number, a bigint, a boolean, null, a Date, bytes, or a list of one or more of these';
      throw new TypeError(`The parameter :${piece.parameter} of the query ${quote(name)} ${problem}`);
    });
    return [parts.join('').trim(), params];
  }
}

function noSuchQuery(name: string, known: ReadonlyMap<string, unknown>): string {
  const hint =
    known.size > 0
      ? `did you mean ${quote(closest(name, [...known.keys()]))}?`
      : 'set the option queries to a folder whose files have some';
  return `There is no query ${quote(name)}; ${hint}`;
}
