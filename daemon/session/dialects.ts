import { nameProblem } from '../../protocol/channel-names.js';
import type { Dictionary } from '../../protocol/dictionary.js';
import { ProtocolError } from '../../protocol/errors.js';
import { mapsAsPairs } from '../../protocol/json.js';
import { MAX_NAME_BYTES } from '../../protocol/messages.js';
import { type MessageType, compileProtos, hasField } from '../../protocol/protobuf/compile.js';
import { Encoder } from '../../protocol/protobuf/encoder.js';
import { type ParsedProtos, ROOT_PREFIX } from '../../protocol/protobuf/parse.js';
import { quote } from '../../protocol/text.js';
import { Dialect, type DialectSpec, versionOf } from './dialect.js';
import type { Hello } from './hello.js';
import { Push } from './push.js';

/** The app's dictionary and protos, and how much of them stock clients get. */
export interface Vocabulary {
  dictionary: Dictionary;
  clientProtos: ParsedProtos;
  serverProtos: ParsedProtos;
  /** Routes that have responses. */
  methodRoutes: ReadonlySet<string>;
  stock: { dictionary: boolean; responses: boolean; pinusTypes: boolean };
}

/** Leaves room under the protocol's limit for the head, and for the escapes that stock clients need. */
const SURELY_FITS = 2 ** 21;

/** What is wrong with the route of an app's push or method, if anything. */
export function routeProblem(route: string): string | undefined {
  return (
    nameProblem(route, MAX_NAME_BYTES) ??
    (route.startsWith('#') || route.startsWith('sys.')
      ? `${quote(route)} starts with # or sys., which are reserved`
      : undefined)
  );
}

/** Gives each client the most that it can read, and shares one dialect among clients of a kind. */
export class Dialects {
  readonly #vocabulary: Vocabulary;
  readonly #zlibFrom: number;
  readonly #clientTypes: Map<string, MessageType>;
  readonly #serverTypes: Map<string, MessageType>;
  readonly #byKind = new Map<string, Dialect>();
  /** Also those of sessions that began on a node with another version of the app. */
  readonly #byKey = new Map<string, Dialect>();
  readonly #routesWithMaps: Set<string>;
  readonly #encoder = new Encoder();
  readonly #plainest: Dialect;

  constructor(vocabulary: Vocabulary, zlibFrom: number) {
    this.#vocabulary = vocabulary;
    this.#zlibFrom = zlibFrom;
    this.#clientTypes = compileProtos(vocabulary.clientProtos);
    this.#serverTypes = compileProtos(vocabulary.serverProtos);
    const takesMaps = ([, type]: [string, MessageType]) => hasField(type, ({ option }) => option === 'map');
    this.#routesWithMaps = new Set([...this.#clientTypes].filter(takesMaps).map(([route]) => route));
    this.#plainest = this.choose({ sys: {} });
  }

  choose({ sys }: Hello): Dialect {
    const { ext } = sys;
    const kind = {
      extended: ext !== undefined,
      errorFlag: ext?.errors === true,
      allProtos: ext?.errors === true && ext.protos === true,
      zlibFrom: ext?.zlib && this.#zlibFrom < Infinity ? this.#zlibFrom : undefined,
      // Only pomelo's browser client sends `rsa`, and only libpomelo2 has such a version.
      cesu8: ext === undefined && sys.rsa !== undefined,
      libpomelo: ext === undefined && typeof sys.version === 'string' && sys.version.endsWith('-release'),
    };
    const key = JSON.stringify(kind);
    let dialect = this.#byKind.get(key);
    if (!dialect) {
      const { dictionary, clientProtos, serverProtos, stock } = this.#vocabulary;
      dialect = this.learn({
        ...kind,
        codes: kind.extended || stock.dictionary ? dictionary.routeToCode() : undefined,
        clientProtos: kind.allProtos
          ? clientProtos
          : this.#keep(clientProtos, (route) => this.#stockReads(this.#clientTypes, route)),
        serverProtos: kind.allProtos
          ? serverProtos
          : this.#keep(serverProtos, (route) => this.#stockGets(route, kind.libpomelo)),
      });
      this.#byKind.set(key, dialect);
    }
    return dialect;
  }

  learn(spec: DialectSpec): Dialect {
    const key = versionOf(spec);
    if (!this.#byKey.has(key)) this.#byKey.set(key, new Dialect(this.#byKey.size, spec, this.#serverTypes));
    return this.byKey(key);
  }

  byKey(key: string): Dialect {
    return this.#byKey.get(key)!;
  }

  keys(): string[] {
    return [...this.#byKey.keys()];
  }

  hasServerProto(route: string): boolean {
    return this.#serverTypes.has(route);
  }

  /** Whether a route's parameters may hold a Map. */
  takesMaps(route: string): boolean {
    return this.#routesWithMaps.has(route);
  }

  /** For an app's own push, whose route must not pose as a publication or as one of ours. */
  createPush(route: string, data: unknown): Push {
    const problem = routeProblem(route);
    if (problem !== undefined) throw new ProtocolError(`A push's route ${problem}`);
    return this.createAnyPush(route, data);
  }

  /** Throws now for data that some client could not be sent, so that either all get it or none. */
  createAnyPush(route: string, data: unknown = {}): Push {
    const type = this.#serverTypes.get(route);
    if (type) this.#encoder.encode(route, type, data);
    const push = new Push(route, JSON.stringify(data, type && mapsAsPairs) ?? '{}');
    if (push.json.length > SURELY_FITS) push.frameFor(this.#plainest);
    return push;
  }

  #keep(protos: ParsedProtos, wanted: (route: string) => boolean): ParsedProtos {
    return Object.fromEntries(Object.entries(protos).filter(([route]) => wanted(route)));
  }

  #stockReads(types: Map<string, MessageType>, route: string): boolean {
    return this.#vocabulary.stock.pinusTypes || !hasField(types.get(route)!, ({ pinusOnly }) => pinusOnly);
  }

  /** libpomelo2 drops its connection on a protobuf response, and on an empty body. */
  #stockGets(route: string, libpomelo: boolean): boolean {
    if (!this.#stockReads(this.#serverTypes, route)) return false;
    if (route.startsWith(ROOT_PREFIX)) return true;
    const { methodRoutes, stock } = this.#vocabulary;
    if (methodRoutes.has(route)) return stock.responses && !libpomelo;
    return !libpomelo || this.#serverTypes.get(route)!.fields.some(({ option }) => option === 'required');
  }
}
