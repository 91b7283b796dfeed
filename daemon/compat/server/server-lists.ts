import { EventEmitter } from 'node:events';
import { getOwn } from '../../../protocol/json.js';
import { EVENTS, KEYWORDS } from '../packages/constants.js';
import { type ServerInfo, isFrontend } from '../project.js';

/** The part of `app` that knows which servers there are. */
export abstract class ServerLists {
  /** Games attach what they like. */
  [attached: string]: unknown;
  readonly event = new EventEmitter().setMaxListeners(0);
  /** The servers that run now. */
  servers: Record<string, ServerInfo> = {};
  serverTypeMaps: Record<string, ServerInfo[]> = {};
  serverTypes: string[] = [];

  abstract get(name: string): unknown;

  getMaster(): unknown {
    return this.master;
  }

  getCurServer(): ServerInfo {
    return this.curServer as ServerInfo;
  }

  getCurrentServer(): ServerInfo {
    return this.getCurServer();
  }

  getServerId(): unknown {
    return this.serverId;
  }

  getServerType(): unknown {
    return this.serverType;
  }

  getServers(): Record<string, ServerInfo> {
    return this.servers;
  }

  getServerTypes(): string[] {
    return this.serverTypes;
  }

  getServerById(id: string): ServerInfo | undefined {
    return getOwn(this.servers, id);
  }

  getServersByType(type: string): ServerInfo[] | undefined {
    return getOwn(this.serverTypeMaps, type);
  }

  getServersFromConfig(): Record<string, ServerInfo> {
    return this.get(KEYWORDS.SERVER_MAP) as Record<string, ServerInfo>;
  }

  getServerFromConfig(id: string): ServerInfo | undefined {
    return getOwn(this.getServersFromConfig(), id);
  }

  isFrontend(server = this.getCurServer()): boolean {
    return isFrontend(server);
  }

  isBackend(server = this.getCurServer()): boolean {
    return !isFrontend(server);
  }

  addServers(servers: ServerInfo[] = []): void {
    this.#enter(servers);
    if (servers.length > 0) this.event.emit(EVENTS.ADD_SERVERS, servers);
  }

  removeServers(ids: string[] = []): void {
    for (const id of ids) this.#forget(id);
    if (ids.length > 0) this.event.emit(EVENTS.REMOVE_SERVERS, ids);
  }

  replaceServers(servers?: Record<string, ServerInfo>): void {
    if (!servers) return;
    const list = Object.values(servers);
    for (const id of Object.keys(this.servers)) this.#forget(id);
    this.#enter(list);
    this.event.emit(EVENTS.REPLACE_SERVERS, list);
  }

  /** Each type's list is in the order of servers.json, so that all servers hash a key to the same one. */
  #enter(servers: ServerInfo[]): void {
    const ids = Object.keys(this.getServersFromConfig());
    const rank = ({ id }: ServerInfo) => (ids.includes(id) ? ids.indexOf(id) : ids.length);
    for (const server of servers) {
      const { id, serverType } = server;
      this.#forget(id);
      this.servers[id] = server;
      if (!this.serverTypes.includes(serverType)) this.serverTypes.push(serverType);
      const list = (this.serverTypeMaps[serverType] ??= []);
      list.push(server);
      list.sort((a, b) => rank(a) - rank(b) || (a.id < b.id ? -1 : 1));
    }
  }

  #forget(id: string): void {
    const server = this.getServerById(id);
    if (!server) return;
    const list = this.serverTypeMaps[server.serverType]!;
    list.splice(list.indexOf(server), 1);
    delete this.servers[id];
  }
}
