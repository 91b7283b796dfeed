import { join } from 'node:path';
import { statOf } from '../../config/user-files.js';
import { type Bag, type Callback, invokeCallback, isFunction, promised } from '../callbacks.js';
import { loadMembers, methodNames } from '../loading/folders.js';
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

/** `app.rpc` and `app.sysrpc`. Like pomelo, it learns the names of a type's remotes by loading them, but only on first use. */
export function createProxies(server: GameServer): { rpc: Bag; sysrpc: Bag } {
  const { app, isPinus, project } = server;
  const methodFor = (target: Target) => (isPinus ? pinusMethod : pomeloMethod)(server, target);
  const methodsOf = (remote: Omit<Target, 'method'>, names: readonly string[]) =>
    Object.fromEntries(names.map((method) => [method, methodFor({ ...remote, method })]));

  function remotesOf(serverType: string): Bag {
    const remote = (service: string) => ({ namespace: 'user', serverType, service });
    const isDynamic = isPinus && server.config('proxyConfig').dynamicUserProxy;
    const own = serverType === server.type ? server.remotes?.members : undefined;
    const members = isDynamic ? [] : [...(own ?? loadMembers(server, 'remote', serverType))];
    const known = Object.fromEntries(
      members.map(([name, each]) => [name, methodsOf(remote(name), methodNames(each))]),
    );
    // A plugin's remotes are known only to the servers that use it.
    const unknown = (service: string) => openEnded({}, (method) => methodFor({ ...remote(service), method }));
    return isPinus ? openEnded(known, unknown) : known;
  }

  const proxies = { rpc: {} as Bag, sysrpc: {} as Bag };
  for (const serverType of new Set(project.servers.map((each) => each.serverType))) {
    proxies.sysrpc[serverType] = Object.fromEntries(
      Object.entries(SYSTEM_REMOTES).map(([service, names]) => [
        service,
        methodsOf({ namespace: 'sys', serverType, service }, names),
      ]),
    );
    if (!isPinus && !statOf(join(app.getBase(), 'app', 'servers', serverType, 'remote'))) continue;
    let remotes: Bag | undefined;
    Object.defineProperty(proxies.rpc, serverType, {
      ...{ enumerable: true, configurable: true },
      get: () => (remotes ??= remotesOf(serverType)),
      set: (replacement: Bag) => (remotes = replacement),
    });
  }
  return proxies;
}
