import { PRESENCE_PUSH } from '../../../protocol/presence.js';
import type { ClientWarnings } from '../../base/log.js';
import { Push } from '../../encoding/push.js';
import type { ClientSession } from '../../session/client-session.js';
import { LINGER_MS, type Report } from './entries.js';
import { Roster } from './roster.js';

export const MAX_MEMBERS = 5000;

/** The pause between two messages doubles while changes keep coming. */
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 1000;
/** A reader without a connection gets changes only until this much waits for it. It then gets a new list later. */
const BYTES_WHILE_AWAY = 16 * 1024;

export interface Reader {
  /** The rule refused it, and it reads only while the app keeps it a member. */
  isGuest: boolean;
  /** Its first list waits for its own entry. */
  isStarting?: boolean;
  /** It gets nothing until the rule has answered for its new user. */
  isHeld?: boolean;
  /** It has had the list and every change since. */
  isCurrent?: boolean;
  /** Its client has a list from another node, which may show members that this node has not heard of yet. */
  hasOtherList?: boolean;
}

const send = (session: ClientSession, push: Push) => session.outbox.sendOwed(push.frameFor(session.dialect));

/** One channel's list on a node that has readers of it, and the messages that keep those readers current. */
export class PresenceList {
  readonly roster = new Roster((id) => this.#onChange(id));
  readonly readers = new Map<ClientSession, Reader>();
  /** Changes may have been lost, so the other nodes must be asked again. */
  isInDoubt = true;
  readonly #channel: string;
  readonly #ask: () => Promise<Report[]>;
  readonly #warnings: ClientWarnings;
  /** Each listed member as JSON. */
  readonly #listed = new Map<string, string>();
  readonly #unlisted = new Set<string>();
  readonly #touched = new Set<string>();
  /** The ids whose changes the readers have not had. */
  readonly #unsent = new Set<string>();
  #sentMore = 0;
  #whole: Push | undefined;
  #renewal: Promise<void> | undefined;
  /** The milliseconds in the cluster since the other nodes first answered. */
  #age: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #pause = FIRST_PAUSE_MS;

  constructor(channel: string, ask: () => Promise<Report[]>, warnings: ClientWarnings) {
    this.#channel = channel;
    this.#ask = ask;
    this.#warnings = warnings;
  }

  /** Resolves when the other nodes have answered once. */
  async ready(): Promise<void> {
    if (this.#age === undefined) await this.#renew();
  }

  /** Sends the whole list, if the reader may have it now. Otherwise a later `sweep` does. */
  serve(session: ClientSession, reader: Reader): void {
    reader.isCurrent = false;
    if (this.#age === undefined || reader.isStarting || reader.isHeld) return;
    this.#update();
    reader.isCurrent = true;
    if (this.#age >= LINGER_MS) reader.hasOtherList = false;
    // Members who are between two nodes would seem to leave, so such a reader loses none until they had time to arrive.
    if (reader.hasOtherList) return send(session, this.#push('', this.#listed.values()));
    send(session, (this.#whole ??= this.#push('"whole":true,', this.#listed.values())));
  }

  sweep(ms: number, nodes: ReadonlySet<string> | undefined): void {
    this.roster.age(ms, nodes);
    if (nodes && this.#age !== undefined) this.#age += ms;
    if (nodes && this.isInDoubt) this.#renew().catch(() => undefined);
    const isSettled = (this.#age ?? 0) >= LINGER_MS;
    for (const [session, reader] of this.readers) {
      const isDue = !reader.isCurrent || (reader.hasOtherList && isSettled);
      if (isDue && session.connection && !session.outbox.congested()) this.serve(session, reader);
    }
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #renew(): Promise<void> {
    if (this.#renewal) return this.#renewal;
    this.isInDoubt = false;
    return (this.#renewal = this.roster
      .renew(this.#ask)
      .then(
        () => void (this.#age ??= 0),
        (error: unknown) => {
          this.isInDoubt = true;
          throw error;
        },
      )
      .finally(() => (this.#renewal = undefined)));
  }

  #onChange(id: string): void {
    this.#touched.add(id);
    this.#timer ??= setTimeout(this.#flush, this.#pause).unref();
  }

  readonly #flush = (): void => {
    this.#update();
    const isQuiet = this.#unsent.size === 0 && this.#sentMore === this.#unlisted.size;
    this.#pause = isQuiet ? FIRST_PAUSE_MS : Math.min(this.#pause * 2, LONGEST_PAUSE_MS);
    this.#timer = isQuiet ? undefined : setTimeout(this.#flush, this.#pause).unref();
    if (isQuiet) return;
    const ids = [...this.#unsent];
    const left = JSON.stringify(ids.filter((id) => !this.#listed.has(id)));
    const push = this.#push(
      `"left":${left},`,
      ids.flatMap((id) => this.#listed.get(id) ?? []),
    );
    this.#unsent.clear();
    this.#sentMore = this.#unlisted.size;
    for (const [session, reader] of this.readers) {
      const { connection, outbox } = session;
      reader.isCurrent &&=
        !reader.isHeld && (connection ? !outbox.congested() : outbox.pendingBytes < BYTES_WHILE_AWAY);
      if (reader.isCurrent) send(session, push);
    }
  };

  #update(): void {
    if (this.#touched.size === 0) return;
    const wasFull = this.#unlisted.size > 0;
    this.#whole = undefined;
    for (const id of this.#touched) {
      const member = this.roster.describe(id);
      if (this.#listed.has(id)) this.#list(id, member);
      else if (member === undefined) this.#unlisted.delete(id);
      else this.#unlisted.add(id);
    }
    this.#touched.clear();
    for (const id of this.#unlisted) {
      if (this.#listed.size >= MAX_MEMBERS) break;
      this.#unlisted.delete(id);
      this.#list(id, this.roster.describe(id));
    }
    if (wasFull || this.#unlisted.size === 0) return;
    this.#warnings.warn(
      { channel: this.#channel },
      `A presence list is at its limit of ${MAX_MEMBERS} members; further ones are only counted`,
    );
  }

  #list(id: string, member: string | undefined): void {
    if (member === this.#listed.get(id)) return;
    if (member === undefined) this.#listed.delete(id);
    else this.#listed.set(id, member);
    this.#unsent.add(id);
  }

  #push(fields: string, members: Iterable<string>): Push {
    const more = this.#unlisted.size;
    // A reader who gets this count between two changes must also hear if it goes back.
    if (more !== this.#sentMore) this.#sentMore = -1;
    const head = `"channel":${JSON.stringify(this.#channel)},${fields}${more > 0 ? `"more":${more},` : ''}`;
    return new Push(PRESENCE_PUSH, `{${head}"members":[${[...members].join()}]}`);
  }
}
