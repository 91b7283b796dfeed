import { Fifo } from '../../../protocol/fifo.js';
import type { Delivery } from './batch.js';
import type { Shard } from './shard.js';

/** The link is given up when this much waits for another shard. */
const MAX_WAITING_CHARS = 256 * 1024 * 1024;

/** The sender of the registry's signals. Their numbers are its versions. */
export const REGISTRY = '';
export const FROM_REGISTRY = new Set(['nodes', 'changes', 'departure']);

/** An `after` that cannot pass yet. */
interface Wait {
  readonly sender: string;
  number: number;
  readonly source: Lane;
  /** The mark that shows whether the signal comes at all. It does not if this node subscribed too late for it. */
  mark?: number;
  state: 'unknown' | 'queued' | 'over';
}

interface Lane {
  readonly shard: Shard;
  readonly queue: Fifo<Delivery>;
  wait?: Wait;
}

export interface MergerHost {
  shards(): readonly Shard[];
  /** Whether this node has had its first list of nodes. */
  isListed(): boolean;
  sendMark(shard: Shard): number;
  deliver(delivery: Delivery, shard: Shard): void;
  onOverflow(): void;
}

function signalOf({ kind, from, id }: Delivery): [sender: string, number: number] | undefined {
  if (kind === 'signal') return [from, id];
  return FROM_REGISTRY.has(kind) && from !== '' ? [REGISTRY, Number(from)] : undefined;
}

/**
 * Merges what the shards deliver into one sequence. Each shard keeps its own order, and so each sender's. Between
 * shards, order is kept only where a delivery asks for it:
 *
 * - An `after` holds its shard until a `signal` on another has passed. Each change of the registry is a signal too.
 * - A `departure` holds the first shard until all that the others carried before it has passed.
 *
 * A signal is always published before its `after`, so the shards never wait for each other in a circle.
 */
export class Merger {
  readonly #host: MergerHost;
  readonly #lanes = new Map<Shard, Lane>();
  /** The last signal of each sender. */
  readonly #signals = new Map<string, number>();
  /** While a departure waits: the marks that have not passed yet. */
  #departure: Map<Lane, number> | undefined;
  #waitingChars = 0;

  constructor(host: MergerHost) {
    this.#host = host;
  }

  take(delivery: Delivery, shard: Shard): void {
    const { kind, id, body } = delivery;
    const lane = this.#laneOf(shard);
    if ((kind === 'messages' || kind === 'events') && lane.queue.length === 0 && this.#host.isListed())
      return this.#host.deliver(delivery, shard);
    if (kind === 'mark') for (const { wait } of this.#lanes.values()) if (wait?.mark === id) findSignal(wait);
    lane.queue.push(delivery);
    this.#waitingChars += body.length;
    if (this.#waitingChars > MAX_WAITING_CHARS) return this.#host.onOverflow();
    for (let moved = true; moved;) {
      moved = false;
      for (const each of this.#lanes.values())
        for (; each.queue.length > 0 && this.#mayPass(each); moved = true) this.#pass(each);
    }
  }

  #laneOf(shard: Shard): Lane {
    let lane = this.#lanes.get(shard);
    if (!lane) this.#lanes.set(shard, (lane = { shard, queue: new Fifo() }));
    return lane;
  }

  #mayPass(lane: Lane): boolean {
    // Other nodes send to this one as soon as it is in their lists, which may be before it has its own.
    if (!this.#host.isListed()) return lane.shard === this.#host.shards()[0];
    const delivery = lane.queue.at(0)!;
    if (delivery.kind === 'departure') return this.#othersHavePassed(lane);
    if (delivery.kind !== 'after') return true;
    lane.wait ??= this.#beginWait(delivery, lane);
    return !lane.wait || lane.wait.state === 'over';
  }

  #beginWait({ from, id, body }: Delivery, lane: Lane): Wait | undefined {
    const shard = this.#host.shards().find((each) => each.id === body);
    if (!shard || shard === lane.shard || (this.#signals.get(from) ?? 0) >= id) return undefined;
    const wait: Wait = { sender: from, number: id, source: this.#laneOf(shard), state: 'unknown' };
    // Most often the signal is in a socket that is read in this same turn.
    setImmediate(() => wait.state === 'unknown' && (wait.mark = this.#host.sendMark(shard)));
    return wait;
  }

  #othersHavePassed(home: Lane): boolean {
    const others = () => this.#host.shards().slice(1);
    this.#departure ??= new Map(others().map((shard) => [this.#laneOf(shard), this.#host.sendMark(shard)]));
    // What waits for a signal behind the departure was published after the departure too.
    const isLater = ({ wait }: Lane): boolean =>
      wait?.state === 'queued' && (wait.source === home || isLater(wait.source));
    return [...this.#departure.keys()].every(isLater);
  }

  #pass(lane: Lane): void {
    const delivery = lane.queue.shift()!;
    const { kind, id, body } = delivery;
    this.#waitingChars -= body.length;
    lane.wait = undefined;
    if (kind === 'mark' && this.#departure?.get(lane) === id) this.#departure.delete(lane);
    if (kind === 'departure') {
      this.#departure = undefined;
      this.#signals.clear();
    }
    const signal = signalOf(delivery);
    if (signal) this.#onSignal(...signal);
    if (kind !== 'signal' && kind !== 'after') this.#host.deliver(delivery, lane.shard);
  }

  #onSignal(sender: string, number: number): void {
    this.#signals.set(sender, number);
    for (const { wait } of this.#lanes.values())
      if (wait?.sender === sender && wait.number <= number) wait.state = 'over';
  }
}

/** The wait's mark has arrived, so its signal is in the queue by now, or never comes. */
function findSignal(wait: Wait): void {
  if (wait.state === 'over') return;
  const queued = wait.source.queue.toArray().map(signalOf);
  const last = queued.findLast((signal) => signal?.[0] === wait.sender && signal[1] <= wait.number);
  wait.state = last ? 'queued' : 'over';
  if (last) wait.number = last[1];
}
