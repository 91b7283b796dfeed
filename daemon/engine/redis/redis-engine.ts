import { messageOf } from '../../../protocol/errors.js';
import { writeValue } from '../../../protocol/values.js';
import { finishesWithin } from '../../base/async.js';
import type { Logger } from '../../base/log.js';
import { SetupError } from '../../base/setup-error.js';
import { randomId } from '../../base/tokens.js';
import {
  type Bus,
  type Engine,
  type EngineListener,
  type HistoryEntry,
  type JournalEntry,
  type Lasting,
  type NodeRecord,
  type Topic,
  topicKey,
} from '../engine.js';
import { Disagreement } from './admission.js';
import type { Delivery } from './batch.js';
import { RedisBlockRules } from './block-rules.js';
import { Departures } from './departures.js';
import { ignore, redisDown } from './errors.js';
import { FailureLog } from './failure-log.js';
import { mayBeIncomplete, readJournal } from './journal.js';
import { type LinkSettings, RedisLink } from './link.js';
import { LostTopics } from './lost-topics.js';
import { FROM_REGISTRY } from './merger.js';
import { MISSED_RENEWALS, RENEW_MS, Registry, readShardsInUse } from './registry.js';
import { startRenewals } from './renewal-timer.js';
import { RedisRoomStore } from './room-store.js';
import { RedisSessionStore } from './session-store.js';
import { RedisSharedKeys } from './shared-keys.js';
import { RedisStorage } from './storage.js';
import { type TopologySettings, topologyOf } from './topology.js';
import { Traffic } from './traffic.js';
import { Watches } from './watches.js';

const JOIN_TIMEOUT_MS = 8000;
const REJOIN_MS = 250;
const LEAVE_TIMEOUT_MS = 500;
/** The first release writes a journal entry a moment before it publishes the event. */
const JOURNAL_MARGIN_MS = 1000;
const CONGESTED_CHARS = 1024 * 1024;
/** While more than this is waiting to be sent, events are dropped, and their readers get a gap. */
const MAX_CHARS_FOR_EVENTS = 128 * 1024 * 1024;

const WAITS_FOR_JOURNAL = new Set(['messages', 'events', 'question']);

export interface RedisSettings extends TopologySettings {
  maxHistoryBytes: number;
}

/** The engine of a cluster. When its link to Redis breaks it says so, and joins again under a new address. */
export class RedisEngine implements Engine, Bus {
  readonly storage = new RedisStorage(this);
  readonly blockRules = new RedisBlockRules(this);
  readonly keys = new RedisSharedKeys(this);
  readonly store = new RedisSessionStore(this);
  readonly bus: Bus = this;
  nodes: readonly NodeRecord[] = [];
  address = '';
  heardAt = 0;
  readonly #run = randomId();
  readonly rooms = new RedisRoomStore(this, this.#run);
  readonly #settings: LinkSettings;
  readonly #shown: string;
  readonly #log: Logger;
  readonly #failures: FailureLog;
  readonly #watches = new Watches();
  readonly #lost = new LostTopics();
  readonly #departures = new Departures(() => this.#listener.onEventsLost());
  #traffic!: Traffic;
  #registry!: Registry;
  #listener!: EngineListener;
  /** Set from the first step of a join; `#joined` says whether it is complete. */
  #link: RedisLink | undefined;
  #joined = false;
  #stopped = false;
  #rejoinTimer: NodeJS.Timeout | undefined;
  #stopRenewals: (() => void) | undefined;
  #unanswered = 0;
  /** Redis keeps the address of the first node that it ever saw, so another value means that it lost its data. */
  #born: string | undefined;
  /** The value of `heardAt` when the link broke. It is kept until this node has read the journal from that time on. */
  #cutAt: number | undefined;
  /** What arrives during a rejoin waits here, because the journal has older changes that must be applied first. */
  #held: Delivery[] | undefined;

  constructor(settings: RedisSettings, log: Logger) {
    const topology = topologyOf(settings);
    this.#settings = { topology, maxHistoryBytes: settings.maxHistoryBytes };
    this.#shown = topology.shown;
    this.#log = log;
    this.#failures = new FailureLog(log, topology.shown);
  }

  get connected(): boolean {
    return this.#joined;
  }

  get caughtUp(): boolean {
    return this.#joined && this.#cutAt === undefined;
  }

  get missesNode(): boolean {
    return this.#departures.isWaiting;
  }

  get backlog(): number {
    return this.#joined ? this.#link!.sender.backlog : 0;
  }

  get isSharded(): boolean {
    return this.#joined && this.#link!.isSharded;
  }

  async start(listener: EngineListener): Promise<void> {
    this.#listener = listener;
    try {
      await this.#join();
    } catch (error) {
      if (error instanceof SetupError) throw error;
      throw new SetupError(`Cannot use Redis at ${this.#shown}: ${messageOf(error)}`, { cause: error });
    }
    const shard = this.isSharded ? this.#link!.sender.shard.place.shown : undefined;
    this.#log.info({ id: listener.self().id, redis: this.#shown, shard }, 'Joined the cluster');
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#rejoinTimer);
    this.#stopRenewals?.();
    const link = this.#link;
    if (link && this.#joined) {
      this.#reportUnsent();
      if (this.#lost.isEmpty) link.batch.addNotice('nodes', `left ${this.#run} 0\n`);
      await finishesWithin(LEAVE_TIMEOUT_MS, this.#registry.leave().catch(ignore));
    }
    link?.break(new Error('the daemon stopped'));
  }

  requireLink(): RedisLink {
    if (!this.#joined) throw redisDown();
    return this.#link!;
  }

  watch(topic: Topic): void {
    this.#watches.add(topicKey(topic));
  }

  unwatch(topic: Topic): void {
    this.#watches.remove(topicKey(topic));
  }

  watching(): Promise<void> | undefined {
    return this.#joined ? this.#watches.pending : undefined;
  }

  tell(event: Topic, keep?: Parameters<Engine['tell']>[1]): void {
    if (!this.#joined || this.backlog > MAX_CHARS_FOR_EVENTS) return this.#lost.add(event);
    const { batch } = this.#link!;
    batch.addEvent(event, writeValue(event)!);
    if (keep) batch.addToHistory(event.name, keep.entry, keep.limits);
  }

  ask(event: Topic, lasting?: Lasting): Promise<unknown[]> {
    return this.#joined ? this.#traffic.ask(event, lasting) : Promise.reject(redisDown());
  }

  congestion(): Promise<unknown> | undefined {
    return this.backlog > CONGESTED_CHARS ? this.position().catch(ignore) : undefined;
  }

  send(address: string, message: string): void {
    if (this.#joined) this.#link!.batch.addMessage(address, message);
  }

  keepOrder(address: string, topic: Topic): void {
    const node = this.isSharded && this.#registry.get(address);
    if (node) this.#traffic.keepOrder(node, topic);
  }

  sync(): Promise<unknown> | undefined {
    return this.isSharded ? this.#link!.sync() : undefined;
  }

  async position(): Promise<string> {
    const { position, time } = await this.requireLink().mark();
    this.heardAt = Math.max(this.heardAt, time);
    return position;
  }

  awaitPublications(name: string, entries: HistoryEntry[]): Promise<void> | undefined {
    if (!this.isSharded || !this.#watches.has(topicKey({ audience: 'channel', name }))) return undefined;
    return this.#traffic.awaitPublications(entries);
  }

  async announce(): Promise<void> {
    this.requireLink();
    await this.#registry.announce();
  }

  async journal(since: number): Promise<JournalEntry[]> {
    return readJournal(this.requireLink(), since);
  }

  async #join(): Promise<void> {
    const nodes = () => this.nodes;
    const link: RedisLink = new RedisLink(this.#settings, {
      nodes,
      isListed: () => registry.isListed,
      shardsInUse: readShardsInUse,
      onDelivery: (delivery) => this.#onDelivery(link, delivery),
      onQuestionSent: (...sent) => traffic.onQuestionSent(...sent),
      onBroken: (cause, inDoubt) => this.#onBroken(cause, inDoubt),
    });
    const registry = (this.#registry = new Registry(link, () => this.#listener.self(), this.#run));
    const find = (address: string) => registry.get(address);
    const traffic = (this.#traffic = new Traffic(link, this.#listener, { all: nodes, find }, this.#log));
    this.#held = this.#cutAt === undefined ? undefined : [];
    this.#link = link;
    this.address = link.address;
    try {
      if (!(await finishesWithin(JOIN_TIMEOUT_MS, this.#enter(link)))) throw new Error('it does not answer');
    } catch (error) {
      link.break(error);
      throw link.failure!;
    }
  }

  async #enter(link: RedisLink): Promise<void> {
    await link.open(this.#listener.self().id);
    link.throwIfBroken();
    this.#watches.attach(link);
    await this.#watches.pending;
    link.throwIfBroken();
    // Others may send to this node from the moment it is listed, and it must be able to answer.
    const registered = this.#registry.join();
    this.#joined = true;
    const born = await registered;
    const margin = link.sender.shard.id ? 0 : JOURNAL_MARGIN_MS;
    const journal = this.#cutAt === undefined ? [] : await this.journal(this.#cutAt - margin);
    await this.position();
    link.throwIfBroken();
    if (this.#cutAt !== undefined && mayBeIncomplete(journal, this.heardAt - this.#cutAt))
      this.#log.error(
        'This node was cut off for so long that some kicks and changes to its sessions may be lost',
      );
    const before = this.#born;
    this.#born = born;
    this.#cutAt = undefined;
    this.#stopRenewals = startRenewals(() => this.#renew(link));
    if (before !== undefined) this.#catchUp(link, journal, born !== before);
  }

  #catchUp(link: RedisLink, journal: JournalEntry[], emptied: boolean): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    const arrived = new Set(held.map(({ kind, from, body }) => kind === 'question' && from + body));
    this.#listener.onMissed(journal.filter(({ from, event }) => !arrived.has(from + writeValue(event)!)));
    for (const delivery of held) if (!link.failure) this.#onDelivery(link, delivery);
    this.store.onRejoined();
    this.#listener.onRejoined(emptied);
    this.#reportUnsent();
  }

  #reportUnsent(): void {
    if (!this.#lost.isEmpty) this.#listener.onUnsent(this.#lost.take());
  }

  /** Silence is counted in renewals, so a pause of this process does not count against Redis. */
  #renew(link: RedisLink): void {
    if (++this.#unanswered > this.#registry.patience) return link.break(new Error('it does not answer'));
    this.#registry.renew().then((parked) => parked && this.#listener.onParked(), ignore);
    link.sender.outflow.onTick();
    this.#departures.onTick();
    if (this.#lost.isEmpty || this.backlog > MAX_CHARS_FOR_EVENTS / 2) return;
    this.#log.warn(
      'Pushes were made faster than Redis could carry them; their readers on other nodes get a gap',
    );
    this.#reportUnsent();
  }

  #onBroken(cause: Error, inDoubt: Topic[]): void {
    const wasJoined = this.#joined;
    this.#joined = false;
    this.#unanswered = 0;
    this.#stopRenewals?.();
    this.#watches.attach(undefined);
    this.#traffic.close();
    for (const topic of inDoubt) this.#lost.add(topic);
    if (wasJoined) this.#cutAt ??= this.heardAt;
    if (wasJoined) this.#listener.onCutOff();
    if (this.#stopped || this.#born === undefined) return;
    if (wasJoined) this.#failures.onCutOff(cause.message);
    else this.#failures.onFailedRejoin(cause.message);
    const rejoined = () => this.#log.info({ redis: this.#shown }, 'Rejoined the cluster');
    const lasts = cause instanceof SetupError && !(cause instanceof Disagreement);
    const pause = lasts ? RENEW_MS * MISSED_RENEWALS : REJOIN_MS * (0.5 + Math.random());
    this.#rejoinTimer = setTimeout(() => void this.#join().then(rejoined, ignore), pause);
  }

  #onDelivery(link: RedisLink, delivery: Delivery): void {
    const { kind, from } = delivery;
    try {
      if (FROM_REGISTRY.has(kind)) this.#onNodes(link, delivery);
      else if (kind === 'left') this.#departures.onLeftCleanly(from);
      else if (this.#held && WAITS_FOR_JOURNAL.has(kind)) this.#held.push(delivery);
      else this.#traffic.take(delivery);
    } catch (error) {
      // The rest of the delivery is lost. Rejoining sends a gap to the sessions that missed it.
      this.#log.error({ err: error }, 'Failed to handle a message from another node');
      link.break(error);
    }
  }

  /** The registry speaks at least every few seconds. With a mark on each other shard, that shows that the link works. */
  #onHeard(link: RedisLink, time: number): void {
    const confirm = () => {
      this.#unanswered = 0;
      this.heardAt = time;
    };
    if (link.isSharded) link.markOthers().then(confirm, ignore);
    else confirm();
  }

  #onNodes(link: RedisLink, delivery: Delivery): void {
    const nodes = this.#registry.take(delivery);
    if (!nodes) return;
    this.#onHeard(link, delivery.id);
    const before = this.nodes;
    this.nodes = nodes;
    const isSame =
      before.length === nodes.length && nodes.every(({ address }, at) => address === before[at]!.address);
    if (!isSame) this.#onJoinedOrLeft(link, before, nodes);
    this.#listener.onNodes();
  }

  #onJoinedOrLeft(link: RedisLink, before: readonly NodeRecord[], nodes: readonly NodeRecord[]): void {
    const present = new Set(nodes.map(({ address }) => address));
    link.sender.outflow.onNodes(present);
    this.#traffic.onNodesLost(
      before.map(({ address }) => address).filter((address) => !present.has(address)),
    );
    this.#departures.onNodes(before, nodes);
  }
}
