import { crc32 } from 'node:zlib';
import { getOwn } from '../../../protocol/json.js';
import { quote } from '../../../protocol/text.js';
import { type Bag, type Callback, isFunction, isThenable } from '../callbacks.js';
import { KEYWORDS } from '../packages/constants.js';
import type { ServerInfo } from '../project.js';
import type { GameServer } from '../server/game-server.js';
import type { RpcMessage } from './client.js';

/** pomelo's library takes one byte of each character and gives the sum a sign, so it picks other servers than pinus's. */
const hashOf = (key: string, isPinus: boolean) =>
  isPinus ? crc32(key) : Math.abs(crc32(Buffer.from(key, 'latin1')) | 0);

/** Picks the server for a call: by `proxyConfig.routerType`, else by the game's function, else by the user. */
export class Router {
  readonly #server: GameServer;
  readonly #options: Bag;
  readonly #turns = new Map<string, number>();

  constructor(server: GameServer) {
    this.#server = server;
    this.#options = server.config('proxyConfig');
  }

  pick(routeParam: unknown, message: RpcMessage, done: Callback): void {
    const { app } = this.#server;
    const type = message.serverType!;
    const servers = app.getServersByType(type);
    if (!servers?.length) return done(new Error(`No server of the type ${quote(type)} runs`));
    const routes = this.#server.config(KEYWORDS.ROUTE);
    const route = this.#options.routerType ? undefined : (getOwn(routes, type) ?? routes.default);
    if (!isFunction(route)) return done(null, this.#choose(routeParam, message, servers).id);
    let picked = false;
    const onPick: Callback = (error, id) => {
      picked = true;
      done(error, id);
    };
    try {
      const outcome = route(routeParam, message, app, onPick);
      if (isThenable(outcome)) outcome.then(undefined, (error) => picked || done(error));
    } catch (error) {
      if (picked) throw error;
      done(error);
    }
  }

  #choose(routeParam: unknown, message: RpcMessage, servers: ServerInfo[]): ServerInfo {
    const { routerType, hashFieldIndex } = this.#options;
    const byHash = (key: unknown) => servers[hashOf(String(key), this.#server.isPinus) % servers.length]!;
    if (!routerType) return byHash((routeParam as Bag | undefined)?.uid || '');
    if (routerType === 'ch') return byHash(JSON.stringify(message.args[hashFieldIndex as number] ?? message));
    if (!['rr', 'wrr', 'la'].includes(routerType as string))
      return servers[Math.floor(Math.random() * servers.length)]!;
    const weightOf = ({ weight }: ServerInfo) => (routerType === 'wrr' ? Number(weight) || 0 : 1);
    const turn = this.#turns.get(message.serverType!) ?? 0;
    this.#turns.set(message.serverType!, turn + 1);
    let place = turn % servers.reduce((sum, server) => sum + weightOf(server), 0);
    return servers.find((server) => (place -= weightOf(server)) < 0) ?? servers[0]!;
  }
}
