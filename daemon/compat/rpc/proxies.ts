import { join } from 'node:path';
import { statOf } from '../../config/user-files.js';
import { type Bag, type Callback, invokeCallback, isFunction, promised } from '../callbacks.js';
import { loadMembers, methodNames } from '../loading/folders.js';
import { loadForNames } from '../loading/for-names.js';
import { withInnerParts } from '../packages/inner-parts.js';
import type { GameServer } from '../server/game-server.js';
import type { RpcMessage } from './client.js';
import { SYSTEM_REMOTES } from './remotes.js';

type Target = Omit<RpcMessage, 'args'> & { serverType: string };

/** `'*'` is every server of the type. Its outcome is the first error, or else each one's first result. */
function sendTo({ rpc, app }: GameServer, id: string, message: Target & RpcMessage, done: unknown): void {
  if (id !== '*') return rpc.invoke(id, message, done);
  const servers = app.getServersByType(message.serverType) ?? [];
  const askOne = (to: string) => promised((onAnswer) => rpc.invoke(to, message, onAnswer));
  if (!isFunction(done)) return servers.forEach((server) => rpc.invoke(server.id, message));
  void Promise.all(servers.map((server) => askOne(server.id))).then((results) => done(null, results), done);
}

/** The last argument is the callback, even when it is `null`. */
function pomeloMethod(server: GameServer, target: Target): object {
  const split = (args: unknown[]) => [{ ...target, args: args.slice(0, -1) }, args.at(-1)] as const;
  return Object.assign(
    (routeParam: unknown, ...args: unknown[]) => server.rpc.route(routeParam, ...split(args)),
    {
      toServer(id: string, ...args: unknown[]) {
        const [message, done] = split(args);
        const withoutResults: Callback = (error) => invokeCallback(done, error);
        sendTo(server, id, message, id === '*' && done ? withoutResults : done);
      },
    },
  );
}

function pinusMethod(server: GameServer, target: Target): object {
  const form =
    (send: (where: never, message: Target & RpcMessage, done: unknown) => void) =>
    (where: unknown, isNotify = false) =>
    (...args: unknown[]) =>
      promised((done) => {
        send(where as never, { ...target, args }, isNotify ? undefined : done);
        if (isNotify) done(null, null);
      });
  const route = form((routeParam, message, done) => server.rpc.route(routeParam, message, done));
  const to = form((id, message, done) => sendTo(server, id, message, done));
  return Object.assign((routeParam: unknown, ...args: unknown[]) => route(routeParam)(...args), {
    ...{ route, to, defaultRoute: route(null), broadcast: to('*') },
    toServer: (id: string, ...args: unknown[]) => to(id)(...args),
  });
}

/** An object that also has every name that it was not given. */
function openEnded(known: Bag, make: (name: string) => unknown): Bag {
  const isWanted = (name: string | symbol) =>
    typeof name === 'string' && !/^(then|toJSON|inspect)$/.test(name);
  return new Proxy(known, {
    get: (_known, name: string) =>
      name in known || !isWanted(name) ? known[name] : (known[name] = make(name)),
  });
}

/** `app.rpc` and `app.sysrpc`. Like pomelo, it learns the names of a type's remotes by loading them. */
export class Proxies {
  readonly rpc: Bag = {};
  readonly sysrpc: Bag = {};
  readonly #server: GameServer;
  readonly #loaded = new Map<string, Bag>();

  constructor(server: GameServer) {
    const { app, isPinus, project } = server;
    this.#server = server;
    for (const serverType of new Set(project.servers.map((each) => each.serverType))) {
      const system = Object.entries(SYSTEM_REMOTES).map(
        ([service, names]) =>
          [service, this.#methodsOf({ namespace: 'sys', serverType, service }, names)] as const,
      );
      const { msgRemote } = (this.sysrpc[serverType] = Object.fromEntries(system));
      withInnerParts(msgRemote!, 'msgRemote', { methods: 'forwardMessage2', remedy: 'use forwardMessage' });
      if (!isPinus && !statOf(join(app.getBase(), 'app', 'servers', serverType, 'remote'))) continue;
      Object.defineProperty(this.rpc, serverType, {
        ...{ enumerable: true, configurable: true },
        get: () => this.#loaded.get(serverType) ?? this.#load(serverType),
        set: (replacement: Bag) => this.#loaded.set(serverType, replacement),
      });
    }
  }

  /** Loads the remotes of all types, as the frameworks do at the start. With `dynamicUserProxy`, each waits for its first use. */
  loadAll(): void {
    if (this.#server.config('proxyConfig').dynamicUserProxy) return;
    for (const type of Object.keys(this.rpc))
      loadForNames(this.#server, `the remotes of ${type}`, () => void this.rpc[type]);
  }

  reload(): void {
    for (const type of this.#loaded.keys()) this.#load(type, true);
  }

  #load(type: string, isAnew?: boolean): Bag {
    const server = this.#server;
    const remote = (service: string) => ({ namespace: 'user', serverType: type, service });
    const isDynamic = server.isPinus && server.config('proxyConfig').dynamicUserProxy;
    const own = type === server.type ? server.remotes?.members : undefined;
    const members = isDynamic
      ? []
      : [...(own ?? loadMembers(server, 'remote', { type, isAnew, namesOnly: true }))];
    const known = Object.fromEntries(
      members.map(([name, each]) => [name, this.#methodsOf(remote(name), methodNames(each))]),
    );
    // A plugin's remotes are known only to the servers that use it.
    const unknown = (service: string) =>
      openEnded({}, (method) => this.#methodFor({ ...remote(service), method }));
    const remotes = server.isPinus ? openEnded(known, unknown) : known;
    this.#loaded.set(type, remotes);
    return remotes;
  }

  #methodFor(target: Target): object {
    return (this.#server.isPinus ? pinusMethod : pomeloMethod)(this.#server, target);
  }

  #methodsOf(remote: Omit<Target, 'method'>, names: readonly string[]): Bag {
    return Object.fromEntries(names.map((method) => [method, this.#methodFor({ ...remote, method })]));
  }
}
