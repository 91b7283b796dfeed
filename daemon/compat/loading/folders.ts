import { readdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { statOf } from '../../config/user-files.js';
import { type Bag, type GameFunction, isFunction } from '../callbacks.js';
import type { GameServer } from '../server/game-server.js';
import type { Class } from './container.js';

export type FolderKind = 'handler' | 'remote' | 'cron';

/** The handlers, remotes or crons of a server type, by name. */
export type Members = Map<string, Bag>;

const PLUGIN_KEYS = { handler: 'handlerPath', remote: 'remoterPath', cron: 'cronPath' };

interface Loading {
  /** Runs each file again, even if it has been loaded. */
  isAnew?: boolean;
  /** A decorated class is given as it is, and not made. */
  namesOnly?: boolean;
}

/** Makes the members with this server's app, even those of another server type. */
export function loadMembers(
  server: GameServer,
  kind: FolderKind,
  { type = server.type, ...how }: Loading & { type?: string } = {},
): Members {
  const { app, isPinus } = server;
  const plugins = type === server.type ? app.usedPlugins : [];
  const folders = [
    join(app.getBase(), 'app', 'servers', type, kind),
    ...plugins.map((plugin) => plugin[PLUGIN_KEYS[kind]]).filter((path) => typeof path === 'string'),
  ];
  // pomelo runs the file again for each use, so its top level sees the app as it is by then.
  const isAnew = how.isAnew ?? !isPinus;
  return new Map(
    folders.flatMap((folder) => loadFolder(server, folder, kind, { ...how, isAnew, isPinus, context: app })),
  );
}

/** `context` is what each file's function gets. */
export function loadFolder(
  { modules, container }: GameServer,
  folder: string,
  kind: FolderKind | undefined,
  { isPinus, isAnew, namesOnly, context }: Loading & { isPinus: boolean; context: unknown },
): [name: string, member: Bag][] {
  const members: [string, Bag][] = [];
  for (const [name, file] of modulesIn(folder)) {
    const exported = (isAnew ? modules.loadAnew(file) : modules.load(file)) as Bag | undefined;
    const marked = (isPinus && kind ? Object.values(exported ?? {}) : []).filter(
      (value) => container.kindOf(value) === kind,
    ) as Class[];
    const factory = isPinus ? exported?.default : exported;
    const member = (isFunction(factory) ? factory(context) : !isPinus && factory) as Bag | undefined;
    if (member) members.push([typeof member.name === 'string' && member.name ? member.name : name, member]);
    for (const type of marked)
      members.push([type.name, namesOnly ? (type as unknown as Bag) : container.get(type)]);
  }
  return members;
}

/** If a file is there as both .js and .ts, the .js is taken. */
function modulesIn(folder: string): [name: string, file: string][] {
  const names = statOf(folder)?.isDirectory() ? readdirSync(folder).sort() : [];
  return names
    .filter((name) => /(\.js|(?<!\.d)\.ts)$/.test(name) && statOf(join(folder, name))?.isFile())
    .filter((name) => name.endsWith('.js') || !names.includes(name.replace(/ts$/, 'js')))
    .map((name) => [name.slice(0, -3), realpathSync(join(folder, name))]);
}

/** A client chooses the name, so the methods that every object inherits are refused. */
export function methodOf(member: Bag | undefined, name: string): GameFunction | undefined {
  const method = member?.[name];
  const isInherited = name === 'constructor' || method === (Object.prototype as Bag)[name];
  return isFunction(method) && !isInherited ? method : undefined;
}

/** For a class, these are the methods that its instances will have. */
export function methodNames(member: Bag): string[] {
  const names = new Set<string>();
  const isClass =
    isFunction(member) && Object.getOwnPropertyDescriptor(member, 'prototype')?.writable === false;
  let level: unknown = isClass ? member.prototype : member;
  for (; level && level !== Object.prototype; level = Object.getPrototypeOf(level)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(level)))
      if (isFunction(value) && name !== 'constructor') names.add(name);
  }
  return [...names];
}
