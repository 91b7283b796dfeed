import { SetupError } from '../../base/setup-error.js';
import { randomId } from '../../base/tokens.js';
import type { NodeRecord, Topic } from '../engine.js';
import { enterHome, enterShards } from './admission.js';
import type { Batch, Delivery } from './batch.js';
import { reasonOf } from './errors.js';
import { type Mark, Marks } from './marks.js';
import { Merger } from './merger.js';
import { Sender } from './sender.js';
import { type Arguments, type Place, Shard } from './shard.js';
import type { Topology } from './topology.js';

/** What a node publishes later need not wait for these. */
const READS = new Set(['GET', 'LINDEX', 'LRANGE', 'SMEMBERS', 'SUNION', 'XRANGE']);

export interface LinkSettings {
  topology: Topology;
  maxHistoryBytes: number;
}

export interface LinkOwner {
  nodes(): readonly NodeRecord[];
  isListed(): boolean;
  shardsInUse(home: Shard): Promise<string[]>;
  onDelivery(delivery: Delivery): void;
  onQuestionSent(id: number, receivers: number, journalId: string | null): void;
  /** `inDoubt` are the topics of events that Redis did not confirm. */
  onBroken(cause: Error, inDoubt: Topic[]): void;
}

/**
 * One stay in the cluster. The node subscribes on every shard, and publishes on one. If any connection fails, the
 * link is broken and is not used again.
 *
 * A store needs only `keyPrefix`, `command` and `script`. They reach the first shard on every topology, and in a Redis
 * Cluster all keys with the prefix are in one slot.
 */
export class RedisLink {
  readonly address = randomId();
  readonly sender: Sender;
  /** The first keeps the registry and the stores. */
  readonly shards: Shard[] = [];
  readonly #topology: Topology;
  readonly #owner: LinkOwner;
  readonly #marks = new Marks(this.address);
  readonly #broken = new AbortController();
  #merger: Merger | undefined;
  #nextSync: Promise<unknown> | undefined;
  #failure: Error | undefined;

  constructor({ topology, maxHistoryBytes }: LinkSettings, owner: LinkOwner) {
    this.#topology = topology;
    this.#owner = owner;
    this.sender = new Sender({
      address: this.address,
      maxHistoryBytes,
      home: () => this.home,
      nodes: () => owner.nodes(),
      onQuestionSent: (id, receivers, journalId) => owner.onQuestionSent(id, receivers, journalId),
      break: (cause) => this.break(cause),
    });
  }

  get home(): Shard {
    return this.shards[0]!;
  }

  get keyPrefix(): string {
    return this.home.place.keyPrefix;
  }

  get isSharded(): boolean {
    return this.#merger !== undefined;
  }

  get batch(): Batch {
    return this.sender.batch;
  }

  get failure(): Error | undefined {
    return this.#failure;
  }

  throwIfBroken(): void {
    if (this.#failure) throw this.#failure;
  }

  async open(nodeId: string): Promise<void> {
    const layout = await this.#topology.locate(this.#broken.signal);
    const home = this.#addShard(layout.home);
    await home.open();
    await enterHome(home, this.address);
    this.#marks.owner = `${this.address} ${home.born} ${nodeId}`;
    const places = await layout.others(() => this.#owner.shardsInUse(home));
    if (places.length === 0) return void (this.sender.shard = home);
    this.#merger = new Merger({
      shards: () => this.shards,
      isListed: () => this.#owner.isListed(),
      sendMark: (shard) => this.#marks.send(shard),
      deliver: (delivery, shard) => this.#deliver(delivery, shard),
      onOverflow: () => this.break(new Error('one shard is too far behind the others')),
    });
    const others = places.map((place) => this.#addShard(place));
    await Promise.all(others.map((shard) => shard.open()));
    await enterShards(home, others, this.address);
  }

  /** Resolves when the subscriptions are in force on every shard, or the link is broken. */
  async subscribe(names: string[]): Promise<void> {
    await Promise.all(this.shards.map((shard) => shard.subscribe(names)));
  }

  unsubscribe(names: string[]): void {
    for (const shard of this.shards) shard.unsubscribe(names);
  }

  /** Runs behind all that this node has stored before, and ahead of all that it sends later. Rejects with `UNAVAILABLE`. */
  command<Reply>(name: string, args: Arguments): Promise<Reply> {
    return this.sender.atHome((home) => home.call(name, args), READS.has(name));
  }

  /** Like `command`, for a script that was made by `script`. */
  script<Reply>(source: string, args: Arguments): Promise<Reply> {
    return this.sender.atHome((home) => home.script(source, args));
  }

  /** Resolves once everything published before has been delivered, also what this node had yet to send. */
  mark(): Promise<Mark> {
    return this.sender.behindBatches(async () => {
      // The time comes from the first shard, and is true for the others only if their marks are made after it.
      const first = await this.#marks.passed(this.home);
      const others = await this.markOthers();
      return { time: first.time, position: [first, ...others].map(({ position }) => position).join() };
    });
  }

  markOthers(): Promise<Mark[]> {
    return Promise.all(this.shards.slice(1).map((shard) => this.#marks.passed(shard)));
  }

  /** Resolves once all that the shards have carried so far has been delivered. The calls of one turn share their marks. */
  sync(): Promise<unknown> {
    return (this.#nextSync ??= new Promise((resolve) => setImmediate(resolve)).then(() => {
      this.#nextSync = undefined;
      return Promise.all(this.shards.map((shard) => this.#marks.passed(shard)));
    }));
  }

  break(cause: unknown): void {
    if (this.#failure) return;
    this.#failure = cause instanceof Error && cause.message ? cause : new Error(reasonOf(cause));
    this.#broken.abort();
    for (const shard of this.shards) shard.close();
    this.#marks.close();
    this.#owner.onBroken(this.#failure, this.sender.close());
  }

  #addShard(place: Place): Shard {
    this.throwIfBroken();
    const shard = new Shard(place, {
      address: this.address,
      onDelivery: (delivery, from) =>
        this.#merger ? this.#merger.take(delivery, from) : this.#deliver(delivery, from),
      onFailure: (cause, failed) => this.#onFailure(cause, failed),
    });
    this.shards.push(shard);
    return shard;
  }

  #onFailure(cause: unknown, shard: Shard): void {
    const isClear = cause instanceof SetupError || (shard === this.home && shard.place.tag === undefined);
    this.break(isClear ? cause : new Error(`the shard ${shard.place.shown}: ${reasonOf(cause)}`, { cause }));
  }

  /** A negative id belongs to a checkpoint. Its answer skips the queue, or two busy nodes would wait for each other. */
  #deliver(delivery: Delivery, shard: Shard): void {
    const { kind, from, id } = delivery;
    if (this.#failure) return;
    if (kind === 'mark') this.#onMark(delivery, shard);
    else if (!(id < 0)) this.#owner.onDelivery(delivery);
    else if (kind === 'answer' || from === this.address) this.sender.outflow.onConfirmed(from, id);
    else this.sender.publishNow(`node:${from}`, `answer ${this.address} ${id}\n{"answers":[]}`);
  }

  /** A shard's id is stored in it. If it is gone, a node that joins would not agree with this one. */
  #onMark(mark: Delivery, shard: Shard): void {
    if (shard === this.home || mark.body.startsWith(`${shard.born}:`)) this.#marks.onDelivered(mark);
    else this.#onFailure(new Error('it has lost its data'), shard);
  }
}
