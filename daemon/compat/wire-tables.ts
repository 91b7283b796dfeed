import { join, relative } from 'node:path';
import { Dictionary } from '../../protocol/dictionary.js';
import { messageOf } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import { compileProtos } from '../../protocol/protobuf/compile.js';
import {
  type ParsedField,
  type ParsedMessage,
  type ParsedProtos,
  ROOT_PREFIX,
  parseReporting,
} from '../../protocol/protobuf/parse.js';
import { SetupError } from '../base/setup-error.js';
import type { Bag } from './callbacks.js';
import { loadMembers, methodNames } from './loading/folders.js';
import { loadForNames } from './loading/for-names.js';
import { parseRoute } from './server/dispatcher.js';
import type { GameServer } from './server/game-server.js';

type Sides = Record<'client' | 'server', Bag>;

/** The dictionary and the protos of a process's frontends. */
export interface WireTables {
  /** The routes of handlers, as far as they are known before a message comes. */
  routes: string[];
  dictionary: string[];
  protos: Sides;
}

/** The component of pomelo-protobuf-plugin, which brings Google's protobuf. */
const pluginOf = ({ app }: GameServer) =>
  app.components.__decodeIO__protobuf__ as { getProtos(): Sides } | undefined;

export const usesDictionary = (server: GameServer) => Boolean(server.config('connectorConfig').useDict);
export const usesProtos = (server: GameServer) =>
  Boolean(server.config('connectorConfig').useProtobuf || pluginOf(server));

/** `movedRoutes` are those of the app beside the game, which get codes too. */
export function readWireTables(frontends: GameServer[], movedRoutes: readonly string[]): WireTables {
  const [protos = { client: {}, server: {} }, ...others] = frontends.filter(usesProtos).map(protosOf);
  if (others.some((other) => JSON.stringify(other) !== JSON.stringify(protos)))
    throw new SetupError(
      'The frontends have different protos, which needs a process for each: use "pomelod start" with --redis',
    );
  const coding = frontends.filter(usesDictionary);
  const withProtos = Object.values(protos).flatMap((table) =>
    Array.isArray(table.messages) ? table.messages.map(({ name }: Bag) => String(name)) : Object.keys(table),
  );
  const types = new Set(frontends[0]?.project.servers.map(({ serverType }) => serverType));
  const handled = withProtos.filter((route) => types.has(parseRoute(route)?.serverType ?? ''));
  const routes = [...new Set([...(coding[0] ? handlerRoutes(coding[0], types) : []), ...handled])];
  for (const other of coding.slice(1)) loadForNames(other, 'the handlers', () => handlerRoutes(other, types));
  const dictionary = coding.flatMap(listedRoutes);
  const codes = Dictionary.of([...routes, ...movedRoutes], dictionary);
  for (const {
    dictionary: { dict, abbrs },
  } of coding) {
    Object.assign(dict, codes.routeToCode());
    Object.assign(abbrs, codes.codeToRoute());
  }
  return { routes, dictionary, protos };
}

/** Like pomelo, it makes every type's handlers with a frontend's app, only to learn their names. */
function handlerRoutes(server: GameServer, types: Set<string>): string[] {
  if (server.config('dictionaryConfig').ignoreAutoRouter) return [];
  return [...types].flatMap((type) =>
    [...loadMembers(server, 'handler', { type, namesOnly: true })].flatMap(([name, handler]) =>
      methodNames(handler).map((method) => `${type}.${name}.${method}`),
    ),
  );
}

function listedRoutes(server: GameServer): string[] {
  const { dict } = server.config('dictionaryConfig');
  const file = server.modules.find(
    typeof dict === 'string' ? dict : join(server.app.getBase(), 'config/dictionary'),
  );
  const listed = file && server.modules.load(file);
  return Array.isArray(listed) ? listed.map(String) : [];
}

export const protosPathOf = (server: GameServer, side: keyof Sides) =>
  (server.config('protobufConfig')[`${side}Protos`] as string | undefined) ??
  server.constants.FILEPATH[side === 'client' ? 'CLIENT_PROTOS' : 'SERVER_PROTOS'];

export function protosOf(server: GameServer): Sides {
  const read = (side: keyof Sides) => {
    const file = server.findConfig(protosPathOf(server, side))?.file;
    const where = relative('', file ?? '');
    try {
      return file
        ? usable(server.modules.load(file) as Bag, (text) => server.notice(`${where}: ${text}`))
        : {};
    } catch (cause) {
      throw cause instanceof SetupError ? cause : new SetupError(`${where}: ${messageOf(cause)}`, { cause });
    }
  };
  const { client = {}, server: sent = {} } = pluginOf(server)?.getProtos() ?? {
    client: read('client'),
    server: read('server'),
  };
  return { client, server: sent };
}

/** pomelo tolerates some mistakes that the daemon refuses. They are removed here, each with a warning. */
function usable(content: Bag, warn: (text: string) => void): Bag {
  const tables = Object.fromEntries(Object.entries(content).filter(([, message]) => isObject(message)));
  let parsed = parseReporting(tables, (path, why) => warn(`${path} is left out, as in pomelo: ${why}`));
  const isRoot = (name: string) => name.startsWith(ROOT_PREFIX);
  const problemIn = (protos: ParsedProtos) => {
    try {
      return void compileProtos(protos);
    } catch (error) {
      return messageOf(error);
    }
  };
  if (problemIn(parsed) !== undefined) {
    const roots = Object.fromEntries(Object.entries(parsed).filter(([name]) => isRoot(name)));
    const sound = problemIn(roots) === undefined ? roots : {};
    const routes = Object.entries(parsed).filter(([route, message]) => {
      const problem = isRoot(route) ? undefined : problemIn({ ...sound, [route]: message });
      if (problem !== undefined) warn(`${route} travels as JSON, since ${problemIn(roots) ?? problem}`);
      return !isRoot(route) && problem === undefined;
    });
    parsed = { ...sound, ...Object.fromEntries(routes) };
  }
  return Object.fromEntries(Object.entries(parsed).map(([name, message]) => [name, asWritten(message)]));
}

function asWritten({ __messages: inner, __tags: _tags, ...fields }: ParsedMessage): Bag {
  return Object.fromEntries<unknown>([
    ...Object.entries(inner).map(([name, message]) => [ROOT_PREFIX + name, asWritten(message)] as const),
    ...Object.entries(fields as Record<string, ParsedField>).map(
      ([name, { option, type, tag }]) => [`${option} ${type} ${name}`, tag] as const,
    ),
  ]);
}
