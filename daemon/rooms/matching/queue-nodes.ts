import { createHash } from 'node:crypto';
import { finishesWithin } from '../../base/async.js';
import type { Peers } from '../../cluster/peers.js';
import type { Engine, NodeRecord } from '../../engine/engine.js';
import type { Ask, Exchanges } from './messages.js';

const ANSWER_MS = 3000;
/** After a pause of this process, timers run before the answers that have come are read. */
const GRACE_MS = 200;
const MESSAGE_KINDS = { sync: 'queue sync', notice: 'queue notice' };

export type Answers = {
  [Name in keyof Exchanges]: (body: Exchanges[Name][0], from: string) => Exchanges[Name][1];
};

/** Finds the node that has a kind's queues, and carries requests between it and the players' nodes. */
export class QueueNodes {
  readonly #cluster: { engine: Engine; peers: Peers } | undefined;
  readonly #answers: Answers;

  constructor(cluster: { engine: Engine; peers: Peers } | undefined, answers: Answers) {
    this.#cluster = cluster;
    this.#answers = answers;
    cluster?.peers.serve(MESSAGE_KINDS.sync, answers.sync);
    cluster?.peers.serve(MESSAGE_KINDS.notice, answers.notice);
  }

  /** Each node works this out for itself. The choice changes only when the chosen node goes, or a better one comes. */
  find(kind: string): string | undefined {
    const engine = this.#cluster?.engine;
    if (!engine) return '';
    const scoreOf = ({ id }: NodeRecord) => createHash('sha256').update(`${kind} ${id}`).digest('hex');
    const able = engine.connected
      ? engine.nodes.filter(({ roles, draining }) => !draining && roles.includes(kind))
      : [];
    const scored = able.map((node) => ({ node, score: scoreOf(node) + node.address }));
    return scored.sort((a, b) => (a.score < b.score ? 1 : -1))[0]?.node.address;
  }

  readonly ask: Ask = async <Name extends keyof Exchanges>(
    address: string,
    name: Name,
    body: Exchanges[Name][0],
  ) => {
    const cluster = this.#cluster;
    if (!cluster || address === cluster.engine.address) return this.#answers[name](body, address);
    const node = cluster.engine.nodes.find((each) => each.address === address);
    const answer = node && cluster.peers.request<Exchanges[Name][1]>(node, MESSAGE_KINDS[name], body);
    for (const ms of [ANSWER_MS, GRACE_MS]) if (answer && (await finishesWithin(ms, answer))) return answer;
    throw new Error('The node does not answer');
  };
}
