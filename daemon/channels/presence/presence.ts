import { channelProblem } from '../../../protocol/channel-names.js';
import { RpcError, limitError } from '../../../protocol/errors.js';
import { PRESENCE_PUSH, type PresenceRequest } from '../../../protocol/presence.js';
import { quote } from '../../../protocol/text.js';
import type { Context } from '../../api/context.js';
import type { Clock } from '../../base/clock.js';
import {
  ADDED,
  ANY_MEMBERSHIP,
  JOINED,
  type MemberObserver,
  SUBSCRIBED,
} from '../../delivery/member-index.js';
import { Push } from '../../encoding/push.js';
import { ClientSession } from '../../session/client-session.js';
import type { Sessions } from '../../session/sessions.js';
import { beginEffect, untilAborted } from '../../session/staged-calls.js';
import { checkName } from '../channels.js';
import type { Permissions } from '../permissions.js';
import { Attendance, type AttendanceParts, type SavedAttendance } from './attendance.js';
import type { Report } from './entries.js';
import { Exchange, type PresenceEvent } from './exchange.js';
import type { Reader } from './list.js';
import { Lists } from './lists.js';
import { HERE } from './roster.js';

const SWEEP_MS = 200;

export interface PresenceParts extends AttendanceParts {
  readonly clock: Clock;
  readonly sessions: Sessions;
  readonly permissions: Permissions;
}

/** What goes with a session to its next node. It may rest in Redis, so its layout is stored data. */
interface Saved extends SavedAttendance {
  reads: [channel: string, isGuest: boolean][];
}

const forbidden = (channel: string) =>
  new RpcError('FORBIDDEN', `You may not see who is present in ${quote(channel)}`);

/**
 * Who is present in the channels that have the option `presence`: their members, and those who read their lists.
 * Only an app with such a channel has this part.
 */
export class Presence implements MemberObserver {
  readonly #parts: PresenceParts;
  readonly #exchange: Exchange;
  readonly #attendance: Attendance;
  readonly #lists: Lists;
  readonly #reviews = new WeakMap<Reader, Promise<void>>();
  #sweptAt: number;
  #address: string;
  #hasUnsent = false;

  constructor(parts: PresenceParts) {
    const { clock, channels, sessions, permissions, warnings } = parts;
    const { engine, memberIndex } = channels.parts;
    this.#parts = parts;
    this.#exchange = new Exchange(engine, (channel, change) =>
      this.#lists.get(channel)?.roster.apply(HERE, change),
    );
    this.#lists = new Lists(this.#exchange, warnings);
    this.#attendance = new Attendance(parts, this.#exchange, async (channel, session) => {
      const reader = this.#lists.readerOf(channel, session);
      await Promise.all([permissions.reviewOf(channel, session), reader && this.#reviews.get(reader)]);
    });
    this.#sweptAt = clock.now;
    this.#address = engine.address;
    memberIndex.observer = this;
    sessions.onData = (session) => this.#attendance.onData(session);
    clock.onTick(() => this.#sweep());
  }

  /** The method `sys.presence`. The list arrives as a push, ahead of the reply. */
  async request({ channel, on, hasList }: PresenceRequest, ctx: Context): Promise<void> {
    checkName(channelProblem(channel));
    const { session } = ctx;
    if (!(session instanceof ClientSession))
      throw new RpcError('FORBIDDEN', 'Only a client reads presence; use channel(name).members()');
    if (!on) {
      beginEffect(ctx);
      return this.#stopReading(channel, session);
    }
    if (!this.#lists.readerOf(channel, session)) await this.#startReading(channel, session, ctx);
    else if (hasList) return;
    const reader = this.#lists.readerOf(channel, session);
    if (reader) await untilAborted(this.#reviews.get(reader), ctx);
    if (!reader || reader !== this.#lists.readerOf(channel, session)) throw forbidden(channel);
    reader.hasOtherList = false;
    this.#lists.get(channel)!.serve(session, reader);
  }

  /** Gives the session an entry in the channel or takes it away, as its memberships and the app now say. */
  update(channel: string, session: ClientSession): void {
    const { rules, parts } = this.#parts.channels;
    const belongs = parts.memberIndex.isMember(channel, session) || this.#lists.readerOf(channel, session);
    if (belongs && rules.for(channel)?.options.presence) void this.#attendance.enter(channel, session);
    else this.#attendance.leave(channel, session);
  }

  onUserChange(session: ClientSession): void {
    for (const channel of this.#lists.channelsOf(session)) this.#review(channel, session);
    for (const channel of this.#attendance.channelsOf(session)) this.update(channel, session);
  }

  onReload(): void {
    for (const session of this.#parts.sessions.all()) this.#updateAll(session);
  }

  async destroy(channel: string): Promise<void> {
    this.#expelAll(channel);
    await this.#exchange.askToDestroy(channel);
  }

  onExpel(channel: string, session: ClientSession, kinds: number): void {
    const isGuest = this.#lists.readerOf(channel, session)?.isGuest;
    if (isGuest ? !this.#isKept(channel, session) : kinds & SUBSCRIBED) this.#expel(channel, session);
  }

  forget(session: ClientSession): void {
    for (const channel of this.#lists.channelsOf(session)) this.#stopReading(channel, session);
  }

  take(session: ClientSession): Saved | undefined {
    const reads = [...this.#lists.channelsOf(session)].map((channel): Saved['reads'][number] => [
      channel,
      this.#lists.readerOf(channel, session)!.isGuest,
    ]);
    for (const [channel] of reads) this.#lists.remove(channel, session);
    const attendance = this.#attendance.take(session);
    return attendance && { ...attendance, reads };
  }

  restore(session: ClientSession, given: unknown): void {
    const saved = given as Saved | undefined;
    if (saved) this.#attendance.restore(session, saved);
    for (const [channel, isGuest] of saved?.reads ?? [])
      this.#lists.add(channel, session, { isGuest, hasOtherList: true });
    this.#updateAll(session);
  }

  /** An event or a question from another node. Returns the answers. */
  onEvent(from: string, received: unknown): Report[] {
    const { do: what, channel, changes = [] } = received as PresenceEvent;
    if (what === 'report')
      return [
        { from: this.#parts.channels.parts.engine.address, entries: this.#exchange.entriesIn(channel) },
      ];
    if (what === 'destroy') this.#expelAll(channel);
    if (what === 'doubt') this.#doubtAll();
    for (const change of changes) this.#lists.get(channel)?.roster.apply(from, change);
    return [];
  }

  onUnsent(): void {
    this.#hasUnsent = true;
  }

  async #startReading(channel: string, session: ClientSession, ctx: Context): Promise<void> {
    const { config, channels, permissions } = this.#parts;
    const { maxSubscriptions } = config;
    if (this.#lists.channelsOf(session).size >= maxSubscriptions) {
      const problem = 'The session reads too many presence lists';
      throw limitError('RATE_LIMITED', problem, 'maxSubscriptions', maxSubscriptions);
    }
    const userChanged = permissions.watchUser(session);
    let allowed: boolean;
    do allowed = await permissions.maySubscribe(channel, session, ctx);
    while (userChanged());
    ctx.signal.throwIfAborted();
    if (!session.isHere || !(allowed || this.#isKept(channel, session))) throw forbidden(channel);
    if (!channels.rules.for(channel)?.options.presence)
      throw new RpcError('NOT_FOUND', `The channel ${quote(channel)} does not have the option presence`);
    beginEffect(ctx);
    const reader: Reader = { isGuest: !allowed, isStarting: true };
    this.#lists.add(channel, session, reader);
    try {
      const work = [this.#lists.get(channel)!.ready(), this.#attendance.enter(channel, session)];
      await untilAborted(Promise.all(work), ctx);
      reader.isStarting = false;
    } catch (error) {
      this.#stopReading(channel, session);
      throw error;
    }
  }

  #stopReading(channel: string, session: ClientSession): void {
    if (!this.#lists.remove(channel, session)) return;
    if (!this.#parts.channels.parts.memberIndex.isMember(channel, session))
      this.#attendance.leave(channel, session);
  }

  #expel(channel: string, session: ClientSession): void {
    if (!this.#lists.readerOf(channel, session)) return;
    this.#stopReading(channel, session);
    session.deliver(new Push(PRESENCE_PUSH, JSON.stringify({ channel, ended: true })));
  }

  #expelAll(channel: string): void {
    for (const session of this.#lists.get(channel)?.readers.keys() ?? []) this.#expel(channel, session);
  }

  /** Whether the app itself has made the session a member. */
  #isKept(channel: string, session: ClientSession): boolean {
    return this.#parts.channels.parts.memberIndex.channelsOf(session, JOINED | ADDED).includes(channel);
  }

  #updateAll(session: ClientSession): void {
    const { rules, parts } = this.#parts.channels;
    const reads = this.#lists.channelsOf(session);
    for (const channel of reads) if (!rules.for(channel)?.options.presence) this.#expel(channel, session);
    const channels = [...reads, ...parts.memberIndex.channelsOf(session, ANY_MEMBERSHIP)];
    for (const channel of new Set([...channels, ...this.#attendance.channelsOf(session)]))
      this.update(channel, session);
  }

  #review(channel: string, session: ClientSession): void {
    const { channels, permissions } = this.#parts;
    const reader = this.#lists.readerOf(channel, session)!;
    if (reader.isHeld || channels.rules.for(channel)?.options.subscribe === true) return;
    const matters = () => this.#lists.readerOf(channel, session) === reader;
    reader.isHeld = true;
    const review = permissions.askAgain(channel, session, matters, (allowed) => {
      reader.isHeld = false;
      reader.isGuest = !allowed;
      if (matters() && !allowed && !this.#isKept(channel, session)) this.#expel(channel, session);
    });
    this.#reviews.set(reader, review);
  }

  #doubtAll(): void {
    for (const list of this.#lists.all()) list.isInDoubt = true;
  }

  #sweep(): void {
    const { clock, channels } = this.#parts;
    const { engine } = channels.parts;
    const ms = clock.now - this.#sweptAt;
    if (ms < SWEEP_MS) return;
    this.#sweptAt = clock.now;
    const isInCluster = engine.bus?.caughtUp ?? true;
    if (isInCluster && engine.address !== this.#address) {
      this.#address = engine.address;
      this.#exchange.onRejoined();
      this.#doubtAll();
    }
    if (isInCluster && this.#hasUnsent) {
      this.#hasUnsent = false;
      this.#exchange.raiseDoubt();
    }
    const nodes = isInCluster ? new Set(engine.nodes.map(({ address }) => address)) : undefined;
    this.#attendance.sweep(ms);
    for (const list of this.#lists.all()) list.sweep(ms, nodes);
  }
}
