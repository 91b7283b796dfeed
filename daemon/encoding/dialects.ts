import type { BodyCodecs } from '../../protocol/bodies.js';
import { nameProblem } from '../../protocol/channel-names.js';
import type { Dictionary } from '../../protocol/dictionary.js';
import { ProtocolError } from '../../protocol/errors.js';
import type { GoogleTables } from '../../protocol/handshake.js';
import { MAX_NAME_BYTES } from '../../protocol/messages.js';
import { BYTES, type MessageType, compileProtos, hasField } from '../../protocol/protobuf/compile.js';
import { type ParsedProtos, ROOT_PREFIX } from '../../protocol/protobuf/parse.js';
import { quote } from '../../protocol/text.js';
import type { ValueWriter } from '../../protocol/values.js';
import type { Logger } from '../base/log.js';
import { Dialect, type DialectSpec, versionOf } from './dialect.js';
import { createCodecs } from './dialect-codecs.js';
import type { Hello } from './hello.js';
import { Push } from './push.js';
import { type StockDefaults, type StockTerms, recognise } from './stock-clients.js';
import { type ByteRoutes, ValueForms } from './value-forms.js';

export type Sides<Value> = Record<'client' | 'server', Value>;

/** The app's dictionary and protos, and how much of them stock clients get. */
export interface WireTables {
  dictionary: Dictionary;
  /** The protos that come from protos files. */
  written: Sides<ParsedProtos>;
  /** The protos that are derived from schemas. `exact` is for our SDKs, and `plain` is for stock clients. */
  exact: Sides<ParsedProtos> & { channels: string[] | undefined };
  plain: Sides<ParsedProtos>;
  google: (GoogleTables & { everyClient: boolean; decodeIO: DialectSpec['decodeIO'] }) | undefined;
  /** Routes that have responses. */
  methodRoutes: ReadonlySet<string>;
  /** A check throws if a push's JSON breaks its schema. The map is empty unless outputs are checked. */
  pushChecks: ReadonlyMap<string, (json: string) => void>;
  stock: StockDefaults & { responses: boolean; pinusTypes: boolean };
  values: ValueWriter;
  byteRoutes: ByteRoutes;
  log: Logger;
}

export type { StockTerms };

/** JSON up to this length fits in a package, even with the head and the escapes that stock clients need. */
const SURELY_FITS = 2 ** 21;

/** Returns what is wrong with the route of an app's push or method, or `undefined` for a good route. */
export function routeProblem(route: string): string | undefined {
  return (
    nameProblem(route, MAX_NAME_BYTES) ??
    (route.startsWith('#') || route.startsWith('sys.')
      ? `${quote(route)} starts with # or sys., which are reserved`
      : undefined)
  );
}

function keep(protos: ParsedProtos, wanted: (route: string, type: MessageType) => boolean): ParsedProtos {
  const types = compileProtos(protos);
  return Object.fromEntries(Object.entries(protos).filter(([route]) => wanted(route, types.get(route)!)));
}

/** Chooses the most compact dialect that each client can read. Clients of one kind share a dialect. */
export class Dialects {
  #wireTables: WireTables;
  readonly #zlibFrom: number;
  readonly #forms: ValueForms;
  readonly #byKind = new Map<string, Dialect>();
  /** All dialects, including those of sessions that began on a node with another version of the app. */
  readonly #byKey = new Map<string, Dialect>();
  #routesWithMaps: Set<string>;
  #plainest: Dialect;

  constructor(wireTables: WireTables, zlibFrom: number) {
    const { written, google, values, byteRoutes, log } = wireTables;
    this.#wireTables = wireTables;
    this.#zlibFrom = zlibFrom;
    this.#forms = new ValueForms({
      values,
      byteRoutes,
      log,
      codecs: createCodecs({ ...written, google }, false),
    });
    this.#routesWithMaps = new Set(
      Object.keys(keep(written.client, (_route, type) => hasField(type, ({ option }) => option === 'map'))),
    );
    this.#plainest = this.choose({ sys: {} });
  }

  /** The server protos that the app wrote, which every value must fit. */
  get written(): BodyCodecs {
    return this.#forms.tables.codecs.server;
  }

  /** Turns the app's values into JSON. */
  get values(): ValueWriter {
    return this.#forms.tables.values;
  }

  /** A hash of all protos. The dictionary is not part of it. */
  get protosVersion(): string {
    const { written, exact, plain, google } = this.#wireTables;
    return versionOf([written, exact, plain, google]);
  }

  /** Takes the tables of a reloaded app for new sessions. Existing sessions keep their dialects. */
  replaceWith(next: Dialects): void {
    this.#wireTables = next.#wireTables;
    this.#forms.tables = next.#forms.tables;
    this.#routesWithMaps = next.#routesWithMaps;
    this.#byKind.clear();
    this.#plainest = this.choose({ sys: {} });
  }

  /** Forgets the dialects of other versions of the app, except those in `spoken`. */
  keepOnly(spoken: Iterable<Dialect>): void {
    const needed = new Set([...spoken, ...this.#byKind.values()]);
    for (const [key, dialect] of this.#byKey) if (!needed.has(dialect)) this.#byKey.delete(key);
  }

  choose(hello: Hello, ofPort: StockTerms = {}): Dialect {
    const { ext } = hello.sys;
    const { dictionary, stock: ofApp, google, byteRoutes } = this.#wireTables;
    const stock = ext ? undefined : recognise(hello, ofApp, ofPort, google?.everyClient === true);
    const allProtos = ext?.errors === true && ext.protos === true;
    const kind = {
      extended: ext !== undefined,
      errorFlag: ext?.errors === true,
      allProtos,
      exact: allProtos && ext.exact === true,
      bytes: ext?.bytes === true || undefined,
      zlibFrom: ext?.zlib && this.#zlibFrom < Infinity ? this.#zlibFrom : undefined,
      cesu8: false,
      ...stock?.traits,
    };
    const usesGoogle = stock?.google ?? (allProtos && ext.google === true);
    const needsByteRoutes = kind.bytes === true && ext?.emptyTables === true && byteRoutes.taking.length > 0;
    const key = JSON.stringify([kind, stock, usesGoogle, needsByteRoutes]);
    let dialect = this.#byKind.get(key);
    if (!dialect) {
      dialect = this.learn({
        ...kind,
        codes: stock?.dictionary === false ? undefined : dictionary.routeToCode(),
        byteRoutes: needsByteRoutes ? byteRoutes.taking : undefined,
        ...(stock?.pomeloProtos === false
          ? { clientProtos: {}, serverProtos: {} }
          : this.#protosFor(kind, stock?.isLibpomelo === true)),
        ...(usesGoogle && this.#googleFor(kind.extended)),
      });
      this.#byKind.set(key, dialect);
    }
    return dialect;
  }

  learn(spec: DialectSpec): Dialect {
    const key = versionOf(spec);
    if (!this.#byKey.has(key)) this.#byKey.set(key, new Dialect(spec, this.#forms));
    return this.byKey(key);
  }

  byKey(key: string): Dialect {
    return this.#byKey.get(key)!;
  }

  keys(): string[] {
    return [...this.#byKey.keys()];
  }

  /** Whether a route's parameters may hold a Map. */
  takesMaps(route: string): boolean {
    return this.#routesWithMaps.has(route);
  }

  /** Makes a push of the app. Its route must not look like that of a publication or of a built-in push. */
  createPush(route: string, data: unknown): Push {
    const problem = routeProblem(route);
    if (problem !== undefined) throw new ProtocolError(`A push's route ${problem}`);
    const push = this.createAnyPush(route, data);
    this.#wireTables.pushChecks.get(route)?.(push.json);
    return push;
  }

  /** Makes a push on any route. It throws now if some client could not be sent the data, so all get it or none does. */
  createAnyPush(route: string, data: unknown = {}): Push {
    return this.checked(new Push(route, this.#forms.writePush(route, data)));
  }

  /** Throws if the push is too large to be sent. */
  checked(push: Push): Push {
    if (push.json.length > SURELY_FITS) push.frameFor(this.#plainest);
    return push;
  }

  #protosFor(
    kind: Pick<DialectSpec, 'exact' | 'allProtos' | 'bytes'>,
    libpomelo: boolean,
  ): Pick<DialectSpec, 'clientProtos' | 'serverProtos' | 'channels'> {
    const { written, exact, plain, methodRoutes, stock } = this.#wireTables;
    const derived = kind.exact ? exact : plain;
    // An SDK from before the type `bytes` would fail on a proto that has it, so it gets JSON on those routes.
    const readable = (table: ParsedProtos) =>
      kind.bytes ? table : keep(table, (_route, type) => !hasField(type, (field) => field.kind === BYTES));
    const [client, server] = [
      { ...readable(derived.client), ...written.client },
      { ...readable(derived.server), ...written.server },
    ];
    if (kind.allProtos)
      return {
        clientProtos: client,
        serverProtos: server,
        channels: kind.exact ? exact.channels : undefined,
      };
    const stockReads = (_route: string, type: MessageType) =>
      stock.pinusTypes || !hasField(type, ({ pinusOnly }) => pinusOnly);
    // libpomelo2 drops its connection on a protobuf response, and on an empty body.
    const stockGets = (route: string, type: MessageType) => {
      if (route.startsWith(ROOT_PREFIX)) return true;
      if (methodRoutes.has(route)) return stock.responses && !libpomelo;
      return !libpomelo || type.fields.some(({ option }) => option === 'required');
    };
    return {
      clientProtos: keep(client, stockReads),
      serverProtos: keep(server, (route, type) => stockReads(route, type) && stockGets(route, type)),
    };
  }

  #googleFor(extended: boolean): Partial<DialectSpec> {
    if (!this.#wireTables.google) return {};
    const { descriptor, client, server, decodeIO } = this.#wireTables.google;
    const google = { descriptor, client, server };
    // A stock client that uses Google protobuf cannot read pomelo's protobuf too.
    return extended ? { google } : { google, decodeIO, clientProtos: {}, serverProtos: {} };
  }
}
