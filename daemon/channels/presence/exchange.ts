import { RpcError } from '../../../protocol/errors.js';
import type { Engine, Topic } from '../../engine/engine.js';
import type { Change, Entry, Report } from './entries.js';

/** What nodes tell and ask each other about presence. Nodes of the first release watch none of these topics. */
export interface PresenceEvent extends Topic {
  readonly do: 'change' | 'doubt' | 'report' | 'destroy';
  readonly channel: string;
  readonly changes?: Change[];
}

const readersOf = (channel: string): Topic => ({ audience: 'presence', name: `readers:${channel}` });
const holdersOf = (channel: string): Topic => ({ audience: 'presence', name: `holders:${channel}` });
const ALL_READERS = readersOf('*');

/** This node's entries, and how they reach the nodes that read them. Redis stores nothing of them. */
export class Exchange {
  readonly #engine: Engine;
  readonly #onChange: (channel: string, change: Change) => void;
  /** By channel and session. */
  readonly #entries = new Map<string, Map<string, Entry>>();
  readonly #unsent = new Map<string, Map<string, Change>>();
  #isSending = false;

  constructor(engine: Engine, onChange: (channel: string, change: Change) => void) {
    this.#engine = engine;
    this.#onChange = onChange;
  }

  entryOf(channel: string, session: string): Entry | undefined {
    return this.#entries.get(channel)?.get(session);
  }

  entriesIn(channel: string): Entry[] {
    return [...(this.#entries.get(channel)?.values() ?? [])];
  }

  announce(channel: string, change: Change): void {
    const entries = this.#entries.get(channel) ?? new Map<string, Entry>();
    if (change.is === 'here') {
      if (entries.size === 0) this.#engine.watch(holdersOf(channel));
      this.#entries.set(channel, entries.set(change.session, change));
    } else if (!entries.delete(change.session)) return;
    if (entries.size === 0) {
      this.#entries.delete(channel);
      this.#engine.unwatch(holdersOf(channel));
    }
    this.#queue(channel, change);
    this.#onChange(channel, change);
  }

  /** The other nodes know these entries under an address that has left the cluster. */
  onRejoined(): void {
    for (const [channel, entries] of this.#entries)
      for (const entry of entries.values()) this.#queue(channel, entry);
  }

  /** Makes every node ask again, because some of this node's changes were lost. */
  raiseDoubt(): void {
    this.#tell({ ...ALL_READERS, do: 'doubt', channel: '' });
  }

  listen(channel: string): void {
    for (const topic of [ALL_READERS, readersOf(channel)]) this.#engine.watch(topic);
  }

  stopListening(channel: string): void {
    for (const topic of [ALL_READERS, readersOf(channel)]) this.#engine.unwatch(topic);
  }

  async askForReports(channel: string): Promise<Report[]> {
    await this.#engine.watching();
    const question: PresenceEvent = { ...holdersOf(channel), do: 'report', channel };
    return (await this.#engine.ask(question).catch((cause: unknown) => {
      throw new RpcError('UNAVAILABLE', 'The other nodes cannot be asked who is present', { cause });
    })) as Report[];
  }

  askToDestroy(channel: string): Promise<unknown> {
    const question: PresenceEvent = { ...readersOf(channel), do: 'destroy', channel };
    return this.#engine.ask(question);
  }

  #queue(channel: string, change: Change): void {
    if (!this.#engine.bus || !this.#engine.connected) return;
    const changes = this.#unsent.get(channel) ?? new Map<string, Change>();
    this.#unsent.set(channel, changes.set(change.session, change));
    if (!this.#isSending) void this.#send();
  }

  async #send(): Promise<void> {
    this.#isSending = true;
    while (this.#unsent.size > 0) {
      await new Promise(setImmediate);
      const due = [...this.#unsent];
      this.#unsent.clear();
      // A node that starts to read must either hear this change, or find this node when it asks for reports.
      await this.#engine.watching();
      for (const [channel, changes] of due)
        this.#tell({ ...readersOf(channel), do: 'change', channel, changes: [...changes.values()] });
    }
    this.#isSending = false;
  }

  #tell(event: PresenceEvent): void {
    if (this.#engine.connected) this.#engine.tell(event);
  }
}
