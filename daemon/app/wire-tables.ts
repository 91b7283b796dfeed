import { Dictionary } from '../../protocol/dictionary.js';
import { ProtocolError } from '../../protocol/errors.js';
import { getOwn, isObject, setOwn } from '../../protocol/json.js';
import { compileProtos } from '../../protocol/protobuf/compile.js';
import { type ParsedProtos, type Protos, parseReporting } from '../../protocol/protobuf/parse.js';
import { quote } from '../../protocol/text.js';
import type { AppOptions, Definition } from '../api/definition.js';
import type { Logger } from '../base/log.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import { valueWriterFor } from '../base/value-log.js';
import { type Routes, checkRoute } from '../calls/routes.js';
import { pathOf, readJsonFile } from '../config/user-files.js';
import type { Sides, WireTables } from '../encoding/dialects.js';
import { gatherStockOptions } from '../config/stock-options.js';
import type { OutputCheck, Schemas } from '../schema/schemas.js';
import { findByteRoutes } from './byte-routes.js';
import { deriveProtos } from './derived-protos.js';
import { type OldDescriptor, isOldDescriptor, loadDecodeIO, loadGoogleProtos } from './google-protos.js';

const SIDES = ['client', 'server'] as const;

interface WireTableParts {
  routes: Routes;
  schemas: Schemas;
  checkOutput: boolean;
  log: Logger;
}

/** Gathers the dictionary and the protos of an app and of those it mounts. */
export function loadWireTables(
  definition: Definition,
  { routes, schemas, checkOutput, log }: WireTableParts,
): WireTables {
  const { options, pushes } = definition;
  const { written, google } = loadProtos(options, routes);
  const taken = (side: 'client' | 'server') =>
    new Set([...Object.keys(written[side]), ...Object.keys(google?.[side] ?? {})]);
  const pushChecks = compilePushes(pushes, schemas);
  const methodRoutes = [...routes.forClients.keys()];
  const isOurs = (route: string) => route.startsWith('sys.');
  const listed = [
    ...options.flatMap(listedRoutes),
    ...pushes.map(({ route }) => route),
    ...methodRoutes.filter(isOurs),
  ];
  return {
    dictionary: Dictionary.of(
      methodRoutes.filter((route) => !isOurs(route)),
      listed,
    ),
    written,
    google,
    ...deriveProtos(definition, schemas, { client: taken('client'), server: taken('server') }, log),
    methodRoutes: new Set(methodRoutes),
    values: valueWriterFor(log),
    byteRoutes: findByteRoutes(definition, schemas),
    log,
    pushChecks: checkOutput ? pushChecks : new Map(),
    stock: {
      ...gatherStockOptions(options.map(({ stock = {} }) => stock)),
      dictionary: options.some(({ dictionary }) => Boolean(dictionary)),
      responses: options.some(({ protos }) => protos?.stock?.responses),
      pinusTypes: options.some(({ protos }) => protos?.stock?.pinusTypes),
    },
  };
}

function compilePushes(pushes: Definition['pushes'], schemas: Schemas): Map<string, OutputCheck> {
  const checks = new Map<string, OutputCheck>();
  for (const [index, { route, options }] of pushes.entries()) {
    const where = `The push ${quote(String(route))}`;
    checkRoute(route, where);
    checkKeys(options, ['schema', 'description', 'protobuf'], where);
    const earlier = pushes.slice(0, index).find((push) => push.route === route);
    if (earlier && JSON.stringify(earlier.options.schema) !== JSON.stringify(options.schema)) {
      throw new SetupError(`${where} is declared twice with different schemas; remove one`);
    }
    if (options.schema !== undefined)
      checks.set(route, schemas.compileOutput(options.schema, `${where}: schema`, where));
  }
  return checks;
}

/** Returns the content, and the path or option name that an error message should show. */
function load(source: unknown, option: string): [content: unknown, where: string] {
  if (typeof source !== 'string' && !(source instanceof URL)) return [source, option];
  const path = pathOf(source, option);
  return [readJsonFile(path, option), path];
}

function listedRoutes({ dictionary = false }: AppOptions): string[] {
  const [content, where] = load(dictionary, 'the dictionary');
  // pomelo's project template ships {} as its dictionary.
  if (typeof content === 'boolean' || (isObject(content) && Object.keys(content).length === 0)) return [];
  if (Array.isArray(content) && content.every((route) => typeof route === 'string')) return content;
  throw new SetupError(`${where} must be an array of routes, such as ["onChat", "onLeave"]`);
}

function loadProtos(options: AppOptions[], routes: Routes): Pick<WireTables, 'written' | 'google'> {
  const written: Sides<ParsedProtos> = { client: {}, server: {} };
  const googles: NonNullable<WireTables['google']>[] = [];
  for (const { protos = {} } of options) {
    if (![protos, protos?.stock ?? {}].every(isObject)) {
      throw new SetupError("protos must be like { server: 'serverProtos.json', stock: { responses: true } }");
    }
    checkKeys(protos, ['client', 'server', 'stock', 'google'], 'createApp({ protos })');
    checkKeys(protos.stock ?? {}, ['responses', 'pinusTypes'], 'createApp({ protos: { stock } })');
    const old: Sides<OldDescriptor> = { client: { messages: [] }, server: { messages: [] } };
    for (const side of SIDES) {
      const [content, where] = load(protos[side] ?? {}, `protos.${side}`);
      if (isOldDescriptor(content)) old[side] = content;
      else mergeInto(written[side], parseStrictly(content, where), where);
    }
    if (SIDES.some((side) => old[side].messages!.length > 0)) googles.push(loadDecodeIO(old));
    if (protos.google !== undefined) googles.push(loadGoogleProtos(protos.google));
  }
  const [google, ...more] = googles;
  if (more.length > 0)
    throw new SetupError('Google protobuf is set up twice; list all of its files in one protos.google');
  for (const side of SIDES) {
    const twice = Object.keys(google?.[side] ?? {}).find((route) => Object.hasOwn(written[side], route));
    if (twice !== undefined)
      throw new SetupError(`${quote(twice)} is in protos.${side} and in protos.google.${side}; keep one`);
    for (const table of [written[side], google?.[side] ?? {}]) fitToMethods(table, routes);
  }
  return { written, google };
}

function mergeInto(merged: ParsedProtos, protos: ParsedProtos, where: string): void {
  for (const [route, message] of Object.entries(protos)) {
    const earlier = getOwn(merged, route);
    if (earlier && JSON.stringify(earlier) !== JSON.stringify(message)) {
      throw new SetupError(`${where}: ${quote(route)} differs from a mounted app's; rename one`);
    }
    setOwn(merged, route, message);
  }
}

/** A client looks a proto up by the route that it called, so all of a method's names get the same one. */
function fitToMethods(table: Record<string, unknown>, { all, forClients }: Routes): void {
  // The handshake must not reveal an internal method.
  for (const name of all.keys()) if (!forClients.has(name)) delete table[name];
  for (const [name, { route }] of forClients) {
    if (Object.hasOwn(table, name) && !Object.hasOwn(table, route)) setOwn(table, route, getOwn(table, name));
  }
  for (const [name, { route }] of forClients)
    if (Object.hasOwn(table, route)) setOwn(table, name, getOwn(table, route));
}

/** pomelo drops a malformed field silently, which loses its data in every message. We stop the start instead. */
function parseStrictly(content: unknown, where: string): ParsedProtos {
  try {
    const parsed = parseReporting(content as Protos, (path, why) => {
      throw new ProtocolError(`${path}: ${why}`);
    });
    compileProtos(parsed);
    return parsed;
  } catch (error) {
    throw error instanceof ProtocolError ? new SetupError(`${where}: ${error.message}`) : error;
  }
}
