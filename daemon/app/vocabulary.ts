import { fileURLToPath } from 'node:url';
import { Dictionary } from '../../protocol/dictionary.js';
import { ProtocolError } from '../../protocol/errors.js';
import { getOwn, isObject, setOwn } from '../../protocol/json.js';
import { compileProtos } from '../../protocol/protobuf/compile.js';
import { type ParsedProtos, type Protos, parseReporting } from '../../protocol/protobuf/parse.js';
import { quote } from '../../protocol/text.js';
import { readJsonFile } from '../config/user-files.js';
import type { Vocabulary } from '../session/dialects.js';
import { SetupError, checkKeys } from '../setup-error.js';
import type { AppOptions, Definition } from './definition.js';
import { type Routes, checkRoute } from './routes.js';
import type { Schemas } from './schemas.js';

/** Gathers the dictionary and the protos of an app and of those it mounts. */
export function loadVocabulary(
  { options, pushes }: Definition,
  routes: Routes,
  schemas: Schemas,
): Vocabulary {
  for (const each of options) {
    checkKeys(each, ['protos', 'dictionary', 'store'], 'createApp()');
    if (![each.protos ?? {}, each.protos?.stock ?? {}].every(isObject)) {
      throw new SetupError("protos must be like { server: 'serverProtos.json', stock: { responses: true } }");
    }
    checkKeys(each.protos ?? {}, ['client', 'server', 'stock'], 'createApp({ protos })');
    checkKeys(each.protos?.stock ?? {}, ['responses', 'pinusTypes'], 'createApp({ protos: { stock } })');
  }
  for (const { route, options: declared } of pushes) {
    const where = `The push ${quote(String(route))}`;
    checkRoute(route, where);
    checkKeys(declared, ['schema', 'description'], where);
    if (declared.schema !== undefined) schemas.compile(declared.schema, `${where}: schema`);
  }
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
    clientProtos: mergeProtos(options, 'client', routes),
    serverProtos: mergeProtos(options, 'server', routes),
    methodRoutes: new Set(methodRoutes),
    stock: {
      dictionary: options.some(({ dictionary }) => Boolean(dictionary)),
      responses: options.some(({ protos }) => protos?.stock?.responses),
      pinusTypes: options.some(({ protos }) => protos?.stock?.pinusTypes),
    },
  };
}

/** Gives the content, and the name by which a message should point at it. */
function load(source: unknown, option: string): [content: unknown, where: string] {
  if (typeof source !== 'string' && !(source instanceof URL)) return [source, option];
  if (source instanceof URL && source.protocol !== 'file:')
    throw new SetupError(`${option} must be a file, not ${source.href}`);
  const path = source instanceof URL ? fileURLToPath(source) : source;
  return [readJsonFile(path, option), path];
}

function listedRoutes({ dictionary = false }: AppOptions): string[] {
  const [content, where] = load(dictionary, 'the dictionary');
  // pomelo's project template ships {} as its dictionary.
  if (typeof content === 'boolean' || (isObject(content) && Object.keys(content).length === 0)) return [];
  if (Array.isArray(content) && content.every((route) => typeof route === 'string')) return content;
  throw new SetupError(`${where} must be an array of routes, such as ["onChat", "onLeave"]`);
}

function mergeProtos(options: AppOptions[], side: 'client' | 'server', routes: Routes): ParsedProtos {
  const merged: ParsedProtos = {};
  for (const { protos } of options) {
    if (protos?.[side] === undefined) continue;
    const [content, where] = load(protos[side], `protos.${side}`);
    for (const [route, message] of Object.entries(parseStrictly(content, where))) {
      const earlier = getOwn(merged, route);
      if (earlier && JSON.stringify(earlier) !== JSON.stringify(message)) {
        throw new SetupError(`${where}: ${quote(route)} differs from a mounted app's; rename one`);
      }
      // The handshake must not give an internal method away.
      if (routes.forClients.has(route) || !routes.all.has(route)) setOwn(merged, route, message);
    }
  }
  shareAmongAliases(merged, routes);
  return merged;
}

/** A client looks a proto up by the route that it called, so all of a method's names get the same one. */
function shareAmongAliases(protos: ParsedProtos, { forClients }: Routes): void {
  for (const [name, { route }] of forClients) {
    if (Object.hasOwn(protos, name) && !Object.hasOwn(protos, route))
      setOwn(protos, route, getOwn(protos, name));
  }
  for (const [name, { route }] of forClients) {
    if (Object.hasOwn(protos, route)) setOwn(protos, name, getOwn(protos, route));
  }
}

/** Where pomelo would drop a field silently, and lose its data in every message, we stop. */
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
