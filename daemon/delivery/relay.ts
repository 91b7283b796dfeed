import { RpcError } from '../../protocol/errors.js';
import { GAP_PUSH } from '../../protocol/handshake.js';
import type { ClientWarnings } from '../base/log.js';
import { SetMap } from '../base/set-map.js';
import { Push } from '../encoding/push.js';
import {
  type HistoryLimits,
  type JournalEntry,
  type Lasting,
  type Topic,
  topicKey,
} from '../engine/engine.js';
import type { ClientSession } from '../session/client-session.js';
import { type Action, type ActionParts, perform } from './actions.js';
import type { ChannelListeners } from './channel-listeners.js';

/** The last event number of this many departed nodes is kept, because a session that is moving may still need it. */
const DEPARTED_KEPT = 16;

export interface RelayEvent extends Topic {
  readonly action: Action;
  /** Counts the events of the node that made it. */
  readonly number: number;
}

/** For each node's address, the number of its last event that was carried out here. */
export type Positions = Record<string, number>;

/** Hears events on behalf of a session that is on its way to this node. Resolves to that session's answers. */
export type Recorder = (from: string, event: RelayEvent) => Promise<unknown[]>;

export const EVERYONE: Topic = { audience: 'all', name: '' };

const CHANGES = new Set<Action['do']>(['set', 'bind', 'unbind', 'kick', 'tie', 'untie']);

/**
 * A `gap` makes up for a missed push, but nothing would for a missed change, so changes are kept for sessions that
 * cannot hear them now. Adding a user needs no keeping, because such a session reads its user's channels again.
 */
function lastingOf({ audience, action }: RelayEvent): Lasting | undefined {
  if (!CHANGES.has(action.do)) return undefined;
  if (audience === 'session') return 'untilAnswered';
  return action.do === 'tie' ? undefined : 'forAll';
}

/** The topics under which an event is heard. */
function keysOf(event: RelayEvent): string[] {
  const { audience, name, action } = event;
  if (audience !== 'channel' || action.do !== 'push') return [topicKey(event)];
  const ends = [0, ...[...name.matchAll(/\//g)].map(({ index }) => index + 1)];
  return [topicKey(event), ...ends.map((end) => topicKey({ audience: 'prefix', name: name.slice(0, end) }))];
}

/**
 * Carries an action to every session in a channel, of a user, or with an id, wherever it is.
 * This node's sessions get it at once, so that it stays in order with their replies.
 */
export class Relay {
  readonly #parts: ActionParts;
  readonly #listeners: ChannelListeners;
  readonly #seen = new Map<string, number>();
  readonly #recorders = new SetMap<string, Recorder>();
  readonly #warnings: ClientWarnings;
  #lastNumber = 0;
  /** The positions at the cut, while this node is cut off. */
  #beforeCut: Positions | undefined;
  /** The positions at the end of the journal, as it was at the last rejoin. */
  #caughtUp = new Map<string, number>();

  constructor(parts: ActionParts, listeners: ChannelListeners, warnings: ClientWarnings) {
    this.#warnings = warnings;
    this.#parts = parts;
    this.#listeners = listeners;
  }

  get positions(): Positions {
    const positions = Object.fromEntries(this.#seen);
    for (const [from, number] of this.#caughtUp) positions[from] = Math.max(number, positions[from] ?? 0);
    return { ...positions, [this.#parts.engine.address]: this.#lastNumber };
  }

  /** Sends without waiting. With `history`, the push is also kept for the channel. */
  tell({ audience, name }: Topic, action: Action, history?: HistoryLimits): void {
    const { engine } = this.#parts;
    const event = { audience, name, action, number: ++this.#lastNumber };
    let keep;
    if (history && action.do === 'push') {
      action.push.stamp = `${engine.address}:${event.number}`;
      keep = { entry: { stamp: action.push.stamp, json: action.push.json }, limits: history };
    }
    if (!this.#isOnlyHere(event)) engine.tell(event, keep);
    this.#carryOut(engine.address, event);
  }

  /** Resolves to the sessions' answers once every node has carried the action out. */
  ask({ audience, name }: Topic, action: Action): Promise<unknown[]> {
    const { engine } = this.#parts;
    const event = { audience, name, action, number: ++this.#lastNumber };
    if (this.#isOnlyHere(event)) return this.#answer(engine.address, event);
    const elsewhere = engine.ask(event, lastingOf(event));
    return audience === 'session' && this.#recorders.isEmpty ? elsewhere : this.#askHereToo(event, elsewhere);
  }

  tellOthers({ audience, name }: Topic, action: Action): void {
    const event: RelayEvent = { audience, name, action, number: ++this.#lastNumber };
    this.#parts.engine.tell(event);
  }

  askOthers({ audience, name }: Topic, action: Action): Promise<unknown[]> {
    const event: RelayEvent = { audience, name, action, number: ++this.#lastNumber };
    return this.#parts.engine.ask(event);
  }

  onEvent(from: string, received: unknown): void {
    const event = this.#take(from, received);
    if (event) this.#carryOut(from, event);
  }

  async onQuestion(from: string, received: unknown): Promise<unknown[]> {
    const event = this.#take(from, received);
    // On shards, a change can be in the journal some time before it is published.
    const wasInJournal = event && lastingOf(event) && event.number <= (this.#caughtUp.get(from) ?? 0);
    return event && !wasInJournal ? await this.#answer(from, event) : [];
  }

  onCutOff(): void {
    // The journal has this node's own events too, under the address that it is about to lose.
    this.#seen.set(this.#parts.engine.address, this.#lastNumber);
    this.#beforeCut = { ...this.positions, ...this.#beforeCut };
  }

  /** Carries out the changes that came while this node was cut off. */
  catchUp(journal: JournalEntry[]): void {
    const heard = { ...this.#beforeCut, [this.#parts.engine.address]: this.#lastNumber };
    this.#beforeCut = undefined;
    this.#caughtUp = new Map();
    for (const { from, event } of journal as { from: string; event: RelayEvent }[]) {
      this.#caughtUp.set(from, event.number);
      if (event.number > (heard[from] ?? 0)) this.#answer(from, event).catch(this.#reportLateFailure);
    }
  }

  /** Returns a function that stops the recording. */
  record(topics: readonly Topic[], recorder: Recorder): () => void {
    for (const topic of topics) this.#recorders.add(topicKey(topic), recorder);
    return () => topics.forEach((topic) => this.#recorders.delete(topicKey(topic), recorder));
  }

  /** Carries out a recorded event for the sessions that missed it. */
  replay(event: RelayEvent, sessions: readonly ClientSession[]): Promise<unknown[]> {
    const answers = Promise.all(sessions.map(async (session) => await this.#replayFor(event, session)));
    const given = answers.then((all) => all.filter((answer) => answer !== undefined));
    given.catch(this.#reportLateFailure);
    return given;
  }

  #replayFor(event: RelayEvent, session: ClientSession): unknown {
    const { audience, name, action } = event;
    const reached = {
      channel: () =>
        this.#parts.memberIndex.reaches(name, session, action.do === 'push' && action.open === true),
      user: () => session.uid === name,
      session: () => session.id === name,
      all: () => true,
      prefix: () => false,
      room: () => false,
      presence: () => false,
    };
    if (!session.isHere || !reached[audience]()) return undefined;
    if (audience === 'channel' && action.do === 'push')
      return this.#parts.memberIndex.deliverTo(name, session, action.push);
    return this.#perform(event, session);
  }

  forgetDeparted(): void {
    const { nodes } = this.#parts.engine;
    for (const address of this.#seen.keys()) {
      if (this.#seen.size <= nodes.length + DEPARTED_KEPT) break;
      if (!nodes.some((node) => node.address === address)) this.#seen.delete(address);
    }
  }

  readonly #reportLateFailure = (err: unknown): void =>
    this.#warnings.warn({ err }, 'A change to a session had to wait for it, and then failed');

  async #askHereToo(event: RelayEvent, elsewhere: Promise<unknown[]>): Promise<unknown[]> {
    const { engine } = this.#parts;
    if (engine.connected) return (await Promise.all([this.#answer(engine.address, event), elsewhere])).flat();
    if (event.audience === 'session' || !CHANGES.has(event.action.do)) return elsewhere;
    await Promise.allSettled([this.#answer(engine.address, event), elsewhere]);
    throw new RpcError('UNAVAILABLE', "Redis is down, so the change reached only this node's sessions", {
      ran: 'maybe',
    });
  }

  /** A change for one session is always answered, so that its sender knows that it has arrived. */
  async #perform({ audience, action }: RelayEvent, session: ClientSession): Promise<unknown> {
    const answer = await perform(action, session, this.#parts);
    return audience === 'session' && CHANGES.has(action.do) ? true : answer;
  }

  #isOnlyHere({ audience, name }: Topic): boolean {
    return audience === 'session' && this.#parts.sessions.get(name) !== undefined;
  }

  /** Returns `undefined` for a second copy, which arrives when a channel and a wildcard both match. */
  #take(from: string, received: unknown): RelayEvent | undefined {
    const event = received as RelayEvent;
    if (event.number <= (this.#seen.get(from) ?? 0)) return undefined;
    this.#seen.set(from, event.number);
    if (event.action.do === 'push') event.action.push = Push.from(event.action.push);
    return event;
  }

  #carryOut(from: string, event: RelayEvent): void {
    const { audience, name, action } = event;
    if (audience === 'channel' && action.do === 'push') {
      this.#parts.memberIndex.deliver(name, action.push, action.open === true);
      this.#listeners.hear(name, action.push);
    } else for (const session of [...this.#sessionsIn(event)]) perform(action, session, this.#parts);
    if (audience === 'all' && action.do === 'push' && action.push.route === GAP_PUSH)
      this.#listeners.reportGap();
    for (const recorder of this.#recordersOf(event)) recorder(from, event).catch(() => undefined);
  }

  async #answer(from: string, event: RelayEvent): Promise<unknown[]> {
    const [recorders, sessions] = [this.#recordersOf(event), [...this.#sessionsIn(event)]];
    if (recorders.length === 0 && sessions.length === 1) {
      const answer = await this.#perform(event, sessions[0]!);
      return answer === undefined ? [] : [answer];
    }
    const answers = await Promise.all([
      ...recorders.map((recorder) => recorder(from, event)),
      ...sessions.map((session) => this.#perform(event, session)),
    ]);
    return answers.flat().filter((answer) => answer !== undefined);
  }

  #recordersOf(event: RelayEvent): Recorder[] {
    return this.#recorders.isEmpty
      ? []
      : [...new Set(keysOf(event).flatMap((key) => [...this.#recorders.get(key)]))];
  }

  #sessionsIn({ audience, name }: Topic): Iterable<ClientSession> {
    const { sessions, memberIndex } = this.#parts;
    if (audience === 'channel') return memberIndex.membersOf(name);
    if (audience === 'user') return sessions.ofUser(name);
    if (audience === 'all') return [...sessions.all()].filter(({ welcomed }) => welcomed);
    const session = sessions.get(name);
    return session ? [session] : [];
  }
}
