import { type HistoryEntry, type HistoryLimits, type Topic, topicKey } from '../engine.js';
import { MODES } from './send-script.js';

/** Redis holds a whole message for each subscriber, so a long run is cut into several. */
const MAX_SEGMENT_CHARS = 256 * 1024;

/** A segment that weighs more is put in a key, and only the key's name is published. */
const MAX_PUBLISHED_WEIGHT = 256 * 1024;
/** A node gets one copy for the channel, and one for each wildcard prefix. A wildcard has at most 16 segments. */
const MAX_COPIES = 17;
/** What Redis adds to each message for a subscriber. */
const SEGMENT_OVERHEAD = 64;
/** This is about 1,000 ids of the journal. A script can pass no more than 8,000 arguments to a command. */
const MAX_ERASURE_CHARS = 16_000;

/** The id of a `stored` delivery whose payload has events. */
export const STORED_EVENTS = 1;

interface Segment {
  /** `keep`, `journal` and `erase` write to the stores. The others are published. */
  readonly mode: 'node' | 'topic' | 'channel' | 'ask' | 'keep' | 'journal' | 'erase';
  /** How many times one node may receive it. */
  readonly copies: number;
  readonly name: string;
  payload: string;
  /** Its payload is a JSON array that is still open. */
  readonly isList: boolean;
}

/** The arguments of the send script, and the modes that it must know for them. */
export interface Sending {
  modes: number;
  args: string[];
}

const isLarge = ({ payload, copies }: Segment) => payload.length * copies > MAX_PUBLISHED_WEIGHT;

function copiesOf(channel: string): number {
  let copies = 2;
  for (let at = channel.indexOf('/'); at >= 0; at = channel.indexOf('/', at + 1)) copies++;
  return Math.min(copies, MAX_COPIES);
}

const textOf = ({ payload, isList }: Segment) => (isList ? `${payload}]` : payload);

/**
 * What a node sends in one turn of the event loop, as one command. Messages to one node share a segment, and so does
 * a run of events on one topic; nothing is merged past something else that the same node might hear.
 */
export class Batch {
  chars = 0;
  /** The most that this batch can add to one subscriber's buffer in Redis. */
  weight = 0;
  keepsHistory = false;
  writesJournal = false;
  /** These topics are reported as lost if Redis does not confirm the batch. */
  readonly topics = new Map<string, Topic>();
  readonly questions: { id: number; lasting: boolean }[] = [];
  readonly #from: string;
  readonly #segments: Segment[] = [];
  /** The segments that may still grow, by address or by topic: any number for nodes, or one for a topic. */
  readonly #open = new Map<string, Segment>();
  #openForNodes = false;
  #erasure: Segment | undefined;

  constructor(from: string) {
    this.#from = from;
  }

  addMessage(address: string, json: string): void {
    if (!this.#openForNodes) this.#closeAll();
    this.#openForNodes = true;
    if (!this.#extend(address, json))
      this.#open.set(
        address,
        this.#add('node', `node:${address}`, `messages ${this.#from} 0\n[${json}`, true),
      );
  }

  addEvent(topic: Topic, json: string): void {
    const key = topicKey(topic);
    if (this.#extend(key, json)) return;
    this.#closeAll();
    this.#openForNodes = false;
    this.topics.set(key, { audience: topic.audience, name: topic.name });
    // A parked session asks again for its room and its lists of presence, so their events do not move the position.
    const isAskedAgain = topic.audience === 'room' || topic.audience === 'presence';
    const mode = topic.audience === 'channel' ? 'channel' : isAskedAgain ? 'node' : 'topic';
    this.#open.set(key, this.#add(mode, key, `events ${this.#from} 0\n[${json}`, true));
  }

  /** `name` is a topic's key, or one node's channel. */
  addQuestion(name: string, id: number, json: string, lasting: boolean): void {
    this.writesJournal ||= lasting;
    this.questions.push({ id, lasting });
    this.#closeAll();
    if (lasting) this.#add('journal', this.#from, json, false);
    this.#add('ask', name, `question ${this.#from} ${id}\n${json}`, false);
  }

  addRollCall(id: number, json: string): void {
    this.addNotice('nodes', `question ${this.#from} ${id}\n${json}`);
  }

  /** Adds a whole delivery that is no event. */
  addNotice(name: string, payload: string): void {
    this.#closeAll();
    this.#add('node', name, payload, false);
  }

  /** An answer goes among the messages as a list of two, so that many share one PUBLISH. */
  addAnswer(address: string, id: number, json: string): void {
    this.addMessage(address, `[${id},${json}]`);
  }

  /** The first release reads only this form. */
  addLoneAnswer(address: string, id: number, json: string): void {
    this.addNotice(`node:${address}`, `answer ${this.#from} ${id}\n${json}`);
  }

  addToHistory(channel: string, { stamp, json }: HistoryEntry, { size, ttl }: HistoryLimits): void {
    this.keepsHistory = true;
    this.#add('keep', `${size} ${ttl} ${channel}`, `${stamp}\n${json}`, false);
  }

  /** Only for a node without shards. */
  eraseFromJournal(id: string): void {
    if (this.#erasure && this.#erasure.payload.length < MAX_ERASURE_CHARS) this.#erasure.payload += ` ${id}`;
    else this.#erasure = this.#add('erase', '', id, false);
  }

  /** Returns the channel and the payload if the batch needs nothing but one PUBLISH. */
  asOneMessage(): [name: string, payload: string] | undefined {
    const [first] = this.#segments;
    const isSimple = this.#segments.length === 1 && first!.mode === 'node' && !isLarge(first!);
    return isSimple ? [first!.name, textOf(first!)] : undefined;
  }

  /** `store` returns the name of a new key for a large payload, or `undefined` if it must be published whole. */
  toSending(part: 'all' | 'stores' | 'publications', store?: (chars: number) => string | undefined): Sending {
    const args: string[] = [];
    let modes = 0;
    for (const segment of this.#segments) {
      const { mode, name, payload } = segment;
      if (part === (segment.copies === 0 ? 'publications' : 'stores')) continue;
      modes |= MODES[mode];
      const key = isLarge(segment) ? store?.(payload.length) : undefined;
      if (key === undefined) args.push(mode, name, textOf(segment));
      else {
        const id = payload.startsWith('events ') ? STORED_EVENTS : 0;
        modes |= MODES.large;
        args.push('large', key, textOf(segment), mode, name, `stored ${this.#from} ${id}\n${key}`);
      }
    }
    return { modes, args };
  }

  /** Clearing makes a new table, even for a map that is empty. */
  #closeAll(): void {
    if (this.#open.size > 0) this.#open.clear();
  }

  /** Returns false if there is no open segment with room. */
  #extend(key: string, json: string): boolean {
    const segment = this.#open.get(key);
    if (!segment || segment.payload.length > MAX_SEGMENT_CHARS) return false;
    segment.payload += `,${json}`;
    this.chars += json.length;
    this.weight += json.length * segment.copies;
    return true;
  }

  #add(mode: Segment['mode'], name: string, payload: string, isList: boolean): Segment {
    const copies =
      mode === 'channel' ? copiesOf(name) : Number(mode !== 'keep' && mode !== 'journal' && mode !== 'erase');
    const segment = { mode, copies, name, payload, isList };
    this.weight += (payload.length + name.length + SEGMENT_OVERHEAD) * copies;
    this.#segments.push(segment);
    this.chars += payload.length;
    return segment;
  }
}

/** What arrives on a subscription: a line of kind, sender and id, then the body. */
export interface Delivery {
  kind: string;
  from: string;
  id: number;
  body: string;
}

export function readDelivery(payload: string): Delivery {
  const end = payload.indexOf('\n');
  const first = payload.indexOf(' ');
  const second = payload.indexOf(' ', first + 1);
  return {
    kind: payload.slice(0, first),
    from: payload.slice(first + 1, second),
    id: Number(payload.slice(second + 1, end)),
    body: payload.slice(end + 1),
  };
}
