import { RpcError } from '../../protocol/errors.js';
import type { Referral } from '../../protocol/handshake.js';
import { quote } from '../../protocol/text.js';
import type { NodeInfo, NodesEvent } from '../api/node.js';
import type { Engine, NodeRecord } from './engine.js';

const GATE_ROLE = 'gate';
/** After this time, a referred client is in the count of its frontend, or it never went there. */
const REFERRAL_MS = 5000;

/** A node that is only a gate sends clients on, and keeps none. */
export function takesClients({ urls, roles }: NodeInfo): boolean {
  return urls.length > 0 && !(roles.length === 1 && roles[0] === GATE_ROLE);
}

const indexes = new WeakMap<readonly NodeRecord[], Map<string, NodeRecord>>();

/** A list of nodes never changes, so it is indexed once, and a call costs the same among any number of nodes. */
export function nodeWithId(nodes: readonly NodeRecord[], id: string): NodeRecord | undefined {
  if (!indexes.has(nodes)) indexes.set(nodes, new Map(nodes.map((node) => [node.id, node])));
  return indexes.get(nodes)!.get(id);
}

const infoOf = ({ id, roles, urls, clients, draining }: NodeRecord): NodeInfo => ({
  id,
  roles,
  urls,
  clients,
  draining,
});

/** The registry as the app sees it. */
export class Nodes {
  readonly #engine: Engine;
  #known: readonly NodeRecord[] = [];
  /** Clients that were referred to each node and are not in its count yet. This spreads a burst of clients too. */
  readonly #referred = new Map<string, { count: number; until: number }>();

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  list(role?: string): NodeInfo[] {
    return this.#engine.nodes.filter(({ roles }) => role === undefined || roles.includes(role)).map(infoOf);
  }

  /** Throws unless a call of this role can go to the node with this id. */
  check(id: string, role: string | undefined): void {
    const node = nodeWithId(this.#engine.nodes, id);
    if (!node || (node.draining && node.address !== this.#engine.address)) {
      throw new RpcError('UNAVAILABLE', `There is no node ${quote(String(id))} just now`);
    }
    if (role !== undefined && !node.roles.includes(role)) {
      throw new RpcError('NOT_FOUND', `The node ${quote(id)} does not play the role ${quote(role)}`);
    }
  }

  /** Reads the engine's latest list. Returns the change, or `undefined` if no node joined or left. */
  update(): NodesEvent | undefined {
    const [before, now] = [this.#known, this.#engine.nodes];
    const missingFrom = (others: readonly NodeRecord[]) => (node: NodeRecord) =>
      nodeWithId(others, node.id)?.address !== node.address;
    const joined = now.filter(missingFrom(before)).map(infoOf);
    const left = before.filter(missingFrom(now)).map(infoOf);
    this.#known = now;
    for (const [id, referred] of this.#referred) {
      const [was, is] = [before, now].map((nodes) => nodeWithId(nodes, id)?.clients);
      referred.count -= Math.max((is ?? Infinity) - (was ?? 0), 0);
      if (referred.count <= 0) this.#referred.delete(id);
    }
    return joined.length + left.length > 0 ? { joined, left, nodes: now.map(infoOf) } : undefined;
  }

  /** The frontend with the fewest clients. */
  refer(): Referral {
    const now = performance.now();
    for (const [id, { until }] of this.#referred) if (until < now) this.#referred.delete(id);
    const load = ({ id, clients }: NodeRecord) => clients + (this.#referred.get(id)?.count ?? 0);
    const [node] = this.#engine.nodes
      .filter((each) => !each.draining && takesClients(each))
      .sort((a, b) => load(a) - load(b));
    if (!node) throw new RpcError('UNAVAILABLE', 'No frontend takes clients just now');
    const { count = 0, until = now + REFERRAL_MS } = this.#referred.get(node.id) ?? {};
    this.#referred.set(node.id, { count: count + 1, until });
    const [, host = '', port] = /^\w+:\/\/\[?(.*?)\]?:(\d+)$/.exec(node.urls[0]!) ?? [];
    return { id: node.id, urls: [...node.urls], host, port: Number(port) };
  }
}
