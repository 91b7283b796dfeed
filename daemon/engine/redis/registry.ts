import { randomInt } from 'node:crypto';
import { quote } from '../../../protocol/text.js';
import type { NodeInfo } from '../../api/node.js';
import { SetupError } from '../../base/setup-error.js';
import type { NodeRecord } from '../engine.js';
import { Disagreement } from './admission.js';
import type { Delivery } from './batch.js';
import { redisDown } from './errors.js';
import type { RedisLink } from './link.js';
import { REGISTRY } from './merger.js';
import { JOIN, RENEW, type Refusal, type Registered, UPDATE, extraSecondsFor } from './registry-scripts.js';
import type { Arguments, Shard } from './shard.js';

export const RENEW_MS = 1000;
/** A node is dead after this many missed renewals, and gives Redis up after as many that got no answer. */
export const MISSED_RENEWALS = 5;
/** A sweep reads every lease, so the pause between two grows by two milliseconds for each node, up to this. */
const MAX_SWEEP_PAUSE_MS = 600;

interface Changes {
  put: NodeRecord[];
  gone: string[];
  /** Addresses and their counts, in turn. */
  clients: string;
}

/** A node's shards other than the first, by id. It may send on those that it `uses`. */
interface ShardList {
  uses: Record<string, true>;
  hears: Record<string, true>;
  inCluster: boolean;
  shown: string;
}

export async function readShardsInUse(home: Shard): Promise<string[]> {
  const leases = await home.call<string[]>('HVALS', [`${home.place.keyPrefix}nodes`]);
  return leases.flatMap((lease) => (JSON.parse(lease.slice(lease.indexOf('{'))) as NodeRecord).shard ?? []);
}

function listOf([, ...others]: readonly Shard[], inCluster: boolean): ShardList {
  const setOf = (shards: Shard[]) => Object.fromEntries(shards.map(({ id }) => [id, true as const]));
  const names = others.map(({ place }) => place.shown + (place.standby ? '?standby=true' : ''));
  const uses = setOf(others.filter(({ place }) => !place.standby));
  return { uses, hears: setOf(others), inCluster, shown: names.join(', ') || 'none' };
}

/** One link's lease in the registry, and its copy of the list of nodes. */
export class Registry {
  readonly #link: RedisLink;
  readonly #self: () => NodeInfo;
  readonly #run: string;
  /** By address, in the order of their ids. It is empty until the whole list has come. */
  #records = new Map<string, NodeRecord>();
  /** What the other nodes were last told of this one. */
  #told = { clients: 0, rest: '' };
  /** The seconds that a large cluster skips between renewals, and how many of them are left. */
  #skips = { seconds: 0, left: 0 };

  constructor(link: RedisLink, self: () => NodeInfo, run: string) {
    this.#link = link;
    this.#self = self;
    this.#run = run;
  }

  get isListed(): boolean {
    return this.#records.size > 0;
  }

  /** The seconds of silence after which this node is taken for dead, and after which it gives Redis up. */
  get patience(): number {
    return MISSED_RENEWALS + extraSecondsFor(this.#records.size);
  }

  get(address: string): NodeRecord | undefined {
    return this.#records.get(address);
  }

  /** Resolves to the value of the key `born`. */
  join(): Promise<string> {
    const { shards, sender, home, isSharded } = this.#link;
    const list = listOf(shards, home.place.tag !== undefined);
    return sender.atHome(async () => {
      const args = [
        ...this.#tell('join'),
        this.#run,
        isSharded || list.inCluster ? JSON.stringify(list) : '',
      ];
      const reply = await home.script<Registered | Refusal>(JOIN, args);
      if (!reply[0]) {
        // The link breaks here, so that nothing which waited for the join is published.
        this.#link.break(this.#explain(reply, list));
        throw redisDown();
      }
      sender.shard = shards.find(({ id }) => id === reply[4])!;
      this.#onChanged(reply);
      return reply[3];
    });
  }

  announce(): Promise<void> {
    return this.#link.sender.atHome(async (home) => {
      const reply = await home.script<Registered | Refusal>(UPDATE, this.#tell('announce'));
      if (!reply[0]) this.#onRemoved();
      this.#onChanged(reply);
    });
  }

  async leave(): Promise<void> {
    // The others wait only for what the shards had carried when this node left.
    if (this.#link.sender.shard.id) await this.#link.mark();
    await this.#link.script(UPDATE, this.#lease('leave', this.#self()));
  }

  /** Called every second. It goes ahead of everything that is waiting to be sent. Resolves to whether sessions are parked. */
  async renew(): Promise<boolean> {
    if (this.#skips.left-- > 0) return false;
    const seconds = extraSecondsFor(this.#records.size);
    // All nodes see the cluster grow at once. If they then renewed together, no sweep would come in between.
    const left = seconds === this.#skips.seconds ? seconds : randomInt(seconds + 1);
    this.#skips = { seconds, left };
    const { home, sender } = this.#link;
    const self = this.#self();
    const pause = Math.min(this.#records.size * 2 + 1, MAX_SWEEP_PAUSE_MS);
    const clients = self.clients === this.#told.clients ? '' : self.clients;
    const unpublished = sender.oldestUnpublished ?? (this.#link.isSharded ? 'none' : '');
    this.#told.clients = self.clients;
    const args = [...this.#lease('renew', self), pause, clients, unpublished];
    const reply = await home.script<[now: number, parked: number, sweeps: number] | null>(RENEW, args);
    if (!reply) this.#onRemoved();
    const [now, parked, sweeps] = reply;
    sender.homeTime = now;
    if (sweeps) await home.script(UPDATE, this.#lease('sweep', this.#self()));
    if (restOf(this.#self()) !== this.#told.rest) await this.announce();
    return parked > 0;
  }

  /** Applies a list or a change. Returns the nodes in the order of their ids, or `undefined` if this one is not among them. */
  take({ kind, body }: Delivery): NodeRecord[] | undefined {
    const { address } = this.#link;
    const wasListed = this.isListed;
    if (kind === 'nodes') this.#replace(JSON.parse(body) as NodeRecord[]);
    else if (wasListed) this.#apply(JSON.parse(body) as Changes);
    if (this.#records.has(address)) return [...this.#records.values()];
    // Before this node has joined, that is a list which is out of date.
    this.#records.clear();
    if (wasListed) this.#link.break(takenForDead());
    return undefined;
  }

  #replace(nodes: NodeRecord[]): void {
    nodes.sort((a, b) => (a.id < b.id ? -1 : 1));
    this.#records = new Map(nodes.map((node) => [node.address, node]));
  }

  #apply({ put, gone, clients }: Changes): void {
    const records = this.#records;
    const counts = clients.split(' ');
    for (let at = 0; at < counts.length; at += 2) {
      const node = records.get(counts[at]!);
      if (node) records.set(node.address, { ...node, clients: Number(counts[at + 1]) });
    }
    for (const address of gone) records.delete(address);
    for (const node of put) records.set(node.address, node);
    if (put.length > 0) this.#replace([...records.values()]);
  }

  #tell(action: 'join' | 'announce'): Arguments {
    const self = this.#self();
    this.#told = { clients: self.clients, rest: restOf(self) };
    return this.#lease(action, self);
  }

  #lease(action: string, self: NodeInfo): Arguments {
    const { address, sender, shards } = this.#link;
    const hasShards = shards.slice(1).some(({ place }) => !place.standby) || undefined;
    const record = { ...self, address, run: this.#run, hasShards, shard: sender.shard.id || undefined };
    return [action, self.id, address, JSON.stringify(record), RENEW_MS * this.patience];
  }

  /** What this node sends from now on must not reach another before the change does. */
  #onChanged([, version, now]: Registered): void {
    const { sender } = this.#link;
    sender.homeTime = now;
    if (sender.shard.id) sender.publishNow('nodes', `after ${REGISTRY} ${version}\n`);
  }

  #onRemoved(): never {
    this.#link.break(takenForDead());
    throw redisDown();
  }

  #explain([, rival]: Refusal, mine: ShardList): Error {
    if (!rival)
      return new SetupError(
        `Another node in the cluster has the id ${quote(this.#self().id)}; choose another with --id`,
      );
    const [id, list] = rival;
    if (mine.inCluster) return new Error(`its slots moved while this node and ${quote(id)} joined`);
    const theirs = list === null ? 'none' : (JSON.parse(list) as ShardList).shown;
    return new Disagreement(
      `The node ${quote(id)} has other redisShards (${theirs}) than this one (${mine.shown}); to add or remove a shard, first give it to every node with ?standby=true`,
    );
  }
}

const restOf = (self: NodeInfo) => JSON.stringify({ ...self, clients: 0 });

const takenForDead = () => new Error('the other nodes took this one for dead');
