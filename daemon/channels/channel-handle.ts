import { readValue } from '../../protocol/values.js';
import type { Channel, Member } from '../api/channel.js';
import { type Session, toUid } from '../api/session.js';
import type { Action } from '../delivery/actions.js';
import { ADDED, ANY_MEMBERSHIP, JOINED, SUBSCRIBED } from '../delivery/member-index.js';
import type { Topic } from '../engine/engine.js';
import { DaemonSession, noClient } from '../session/daemon-session.js';
import type { ChannelRules, Rule } from './channel-rules.js';
import type { Channels } from './channels.js';

function idOf(session: Session): string {
  if (session instanceof DaemonSession) throw noClient();
  if (typeof session?.id !== 'string') throw new TypeError('That is not a session; pass ctx.session');
  return session.id;
}

/** The handle that `channel(name)` returns. It holds no state, so any node can make one at any time. */
export class ChannelHandle implements Channel {
  readonly name: string;
  readonly #channels: Channels;
  #found: Rule | undefined;
  #foundIn: ChannelRules;

  constructor(name: string, rule: Rule | undefined, channels: Channels) {
    this.name = name;
    this.#channels = channels;
    this.#found = rule;
    this.#foundIn = channels.rules;
  }

  async join(session: Session): Promise<void> {
    const id = idOf(session);
    await this.#change(() => this.#ask('session', id, { do: 'tie', channel: this.name, tie: JOINED }));
  }

  async leave(session: Session): Promise<void> {
    const id = idOf(session);
    await this.#change(() =>
      this.#ask('session', id, { do: 'untie', channel: this.name, ties: JOINED | SUBSCRIBED }),
    );
  }

  async add(given: string): Promise<void> {
    const uid = toUid(given);
    await this.#change(async () => {
      await this.#storage.addUser(this.name, uid);
      await this.#ask('user', uid, { do: 'tie', channel: this.name, tie: ADDED });
    });
  }

  async remove(given: string): Promise<void> {
    const uid = toUid(given);
    await this.#change(async () => {
      await this.#storage.removeUser(this.name, uid);
      await this.#ask('user', uid, { do: 'untie', channel: this.name, ties: ADDED });
    });
  }

  push(route: string, data?: unknown): void {
    this.#channels.push(this.name, this.#rule, route, data);
  }

  publish(data: unknown): void {
    this.#channels.publish(this.name, this.#rule, data);
  }

  async members(): Promise<Member[]> {
    const [added, answers] = await Promise.all([
      this.#storage.usersOf(this.name),
      this.#ask('channel', this.name, { do: 'identify' }),
    ]);
    const present = (answers as Member[]).map(({ uid, sessionId }) => ({ uid, sessionId }));
    const online = new Set(present.map(({ uid }) => uid));
    return [
      ...present,
      ...added.filter((uid) => !online.has(uid)).map((uid) => ({ uid, sessionId: undefined })),
    ];
  }

  async history<Data>(): Promise<Data[]> {
    return (await this.#storage.history(this.name)).map(({ json }) => readValue(json) as Data);
  }

  async destroy(): Promise<void> {
    await this.#change(async () => {
      await this.#storage.destroy(this.name);
      await this.#ask('channel', this.name, { do: 'untie', channel: this.name, ties: ANY_MEMBERSHIP });
      if (this.#rule?.options.presence) await this.#channels.presence?.destroy(this.name);
    });
  }

  /** The rule is looked up again after a reload, because a service may keep its handle. */
  get #rule(): Rule | undefined {
    const { rules } = this.#channels;
    if (rules !== this.#foundIn) [this.#found, this.#foundIn] = [rules.for(this.name), rules];
    return this.#found;
  }

  get #storage() {
    return this.#channels.parts.engine.storage;
  }

  /** Inside a transaction, the change waits for the commit and stays in order with the pushes. */
  #change(change: () => Promise<unknown>): Promise<void> {
    return this.#channels.parts.transactions.whenCommitted(change);
  }

  #ask(audience: Topic['audience'], name: string, action: Action): Promise<unknown[]> {
    return this.#channels.parts.relay.ask({ audience, name }, action);
  }
}
