import { quote } from '../../protocol/text.js';
import type { NodePicker } from '../api/definition.js';
import type { Call } from '../calls/call.js';
import type { Engine, NodeRecord } from '../engine/engine.js';
import { nodeWithId } from '../engine/nodes.js';
import { cutOff } from './peers.js';

/** For each role, the choices for this many keys are remembered, unless a key is longer. */
const MAX_CHOICES = 100_000;
const MAX_KEY_CHARS = 128;

function fnv1a(text: string, start = 0x811c9dc5): number {
  let hash = start;
  for (let index = 0; index < text.length; index++)
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash;
}

/** A final mix, so that ids which differ in one character still score apart. */
function mix(given: number): number {
  let hash = Math.imul(given ^ (given >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

/** Rendezvous hashing: when a node comes or goes, only its own keys move. Every release must choose alike. */
export function pickByHash<Node extends { id: string }>(key: string, nodes: readonly Node[]): Node {
  let best = nodes[0]!;
  if (nodes.length === 1) return best;
  const start = fnv1a('\n', fnv1a(key));
  let bestScore = -1;
  for (const node of nodes) {
    const own = mix(fnv1a(node.id, start));
    if (own > bestScore) [best, bestScore] = [node, own];
  }
  return best;
}

/** The nodes that take a role's calls. */
interface Serving {
  readonly nodes: readonly NodeRecord[];
  /** The engine's list that they were taken from. */
  readonly source: readonly NodeRecord[];
  /** The id that each key has hashed to. Hashing costs more with each node, so it is done once for a key. */
  readonly choices: Map<string, string>;
}

function pickFor(key: string, { nodes, choices }: Serving): NodeRecord {
  if (nodes.length === 1 || key.length > MAX_KEY_CHARS) return pickByHash(key, nodes);
  const id = choices.get(key);
  if (id !== undefined) return nodeWithId(nodes, id)!;
  if (choices.size >= MAX_CHOICES) choices.clear();
  const node = pickByHash(key, nodes);
  // A key may be a slice of a large message, which it would keep in memory, so a copy is stored.
  choices.set(structuredClone(key), node.id);
  return node;
}

export const HERE = Symbol('here');

/** Decides which node runs a call. */
export class Router {
  readonly #engine: Engine;
  readonly #id: string;
  #roles: readonly string[];
  #pickers: ReadonlyMap<string, NodePicker>;
  readonly #byRole = new Map<string, Serving>();

  constructor(
    engine: Engine,
    id: string,
    roles: readonly string[],
    pickers: ReadonlyMap<string, NodePicker>,
  ) {
    this.#engine = engine;
    this.#id = id;
    this.#roles = roles;
    this.#pickers = pickers;
  }

  reroute(roles: readonly string[], pickers: ReadonlyMap<string, NodePicker>): void {
    this.#roles = roles;
    this.#pickers = pickers;
  }

  /** Returns `undefined` while the role has no node. */
  pick(call: Call): NodeRecord | typeof HERE | undefined {
    const { method, target, params, caller } = call;
    const { role } = method;
    if (target !== undefined) return this.#reach(nodeWithId(this.#engine.nodes, target)!);
    if (role === undefined) return HERE;
    const playsRole = this.#roles.includes(role);
    const picker = this.#pickers.get(role);
    const serving = this.#serving(role);
    const { nodes } = serving;
    // A node that is cut off acts as if the others had left, and runs all calls of its own roles.
    if (playsRole && (nodes.length === 0 || (!picker && !this.#engine.connected))) return HERE;
    if (nodes.length === 0 && !this.#engine.connected) throw cutOff();
    if (nodes.length === 0) return undefined;
    const { session } = caller;
    const choice = picker?.(params, session, nodes) ?? session.uid ?? session.id;
    if (typeof choice !== 'object') return this.#reach(pickFor(String(choice), serving));
    const chosen = nodeWithId(nodes, choice.id);
    if (!chosen)
      throw new TypeError(
        `The function of route(${quote(role)}) must return one of its nodes, or a key to hash`,
      );
    return this.#reach(chosen);
  }

  #serving(role: string): Serving {
    const [source, known] = [this.#engine.nodes, this.#byRole.get(role)];
    if (known?.source === source) return known;
    const nodes = Object.freeze(source.filter(({ roles, draining }) => !draining && roles.includes(role)));
    const isSame =
      known?.nodes.length === nodes.length && nodes.every(({ id }, at) => id === known.nodes[at]!.id);
    const serving = { nodes, source, choices: isSame ? known.choices : new Map<string, string>() };
    this.#byRole.set(role, serving);
    return serving;
  }

  #reach(node: NodeRecord): NodeRecord | typeof HERE {
    return node.id === this.#id ? HERE : node;
  }
}
