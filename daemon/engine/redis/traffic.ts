import { RpcError } from '../../../protocol/errors.js';
import { readValue, writeValue } from '../../../protocol/values.js';
import type { Logger } from '../../base/log.js';
import { SetMap } from '../../base/set-map.js';
import {
  type EngineListener,
  type HistoryEntry,
  type Lasting,
  type NodeRecord,
  type Topic,
  topicKey,
} from '../engine.js';
import type { Delivery } from './batch.js';
import { redisLost } from './errors.js';
import { JournalEraser } from './journal.js';
import type { RedisLink } from './link.js';
import { type Answer, Questions, ROLL_CALL } from './questions.js';

interface KnownNodes {
  readonly all: () => readonly NodeRecord[];
  readonly find: (address: string) => NodeRecord | undefined;
}

/** The messages, events, questions and answers that pass over one link. */
export class Traffic {
  readonly #link: RedisLink;
  readonly #listener: EngineListener;
  readonly #nodes: KnownNodes;
  readonly #log: Logger;
  readonly #questions: Questions;
  /** For each node, the ids of its questions that this node is still working on. */
  readonly #owed = new SetMap<string, number>();
  /** For each open lasting question, its id in the journal once Redis has confirmed it. */
  readonly #journalIds = new Map<number, string | null>();
  readonly #eraser: JournalEraser;
  /** For each node, the number of an event up to which its entries in history are known to be published too. */
  readonly #published = new Map<string, number>();
  #lastSignal = 0;

  constructor(link: RedisLink, listener: EngineListener, nodes: KnownNodes, log: Logger) {
    this.#nodes = nodes;
    this.#link = link;
    this.#listener = listener;
    this.#log = log;
    this.#eraser = new JournalEraser(link);
    this.#questions = new Questions({
      nodes: nodes.all,
      sendRollCall: (id) => link.batch.addRollCall(id, ROLL_CALL),
    });
  }

  async ask(event: Topic, lasting: Lasting | undefined): Promise<unknown[]> {
    const json = writeValue(event)!;
    let id = 0;
    const asked = this.#questions.ask((given) => {
      id = given;
      this.#link.batch.addQuestion(topicKey(event), id, json, lasting !== undefined);
    });
    if (!lasting) return asked;
    this.#journalIds.set(id, null);
    let answers: unknown[] | undefined;
    let refused = false;
    try {
      answers = await asked;
      if (answers.length > 0 || this.#journalIds.get(id)) return answers;
    } catch (error) {
      refused = error instanceof RpcError && error.error !== 'UNAVAILABLE';
      throw error;
    } finally {
      const entry = this.#journalIds.get(id);
      this.#journalIds.delete(id);
      if (entry && lasting === 'untilAnswered' && (refused || answers?.length))
        this.#eraser.erase(entry, json);
    }
    const message = 'No node confirmed the change, and too many large changes wait in Redis to keep it';
    throw new RpcError('UNAVAILABLE', message, { ran: 'maybe' });
  }

  /** The other node repeats the signal as an `after`, so the topic's readers hold its shard until this one has got so far. */
  keepOrder(node: NodeRecord, topic: Topic): void {
    const { address, sender } = this.#link;
    if ((node.shard ?? '') === sender.shard.id) return;
    const [key, number] = [topicKey(topic), ++this.#lastSignal];
    sender.batch.addNotice(key, `signal ${address} ${number}\n`);
    sender.batch.addNotice(`node:${node.address}`, `follow ${address} ${number}\n${sender.shard.id} ${key}`);
  }

  /** A node on another shard stores an entry before it publishes it. Its answer to a question comes behind both. */
  async awaitPublications(entries: HistoryEntry[]): Promise<void> {
    const { find } = this.#nodes;
    const newest = new Map(entries.map(({ stamp }) => stamp.split(':') as [address: string, number: string]));
    const doubtful = [...newest].filter(
      ([address, number]) =>
        address !== this.#link.address &&
        find(address)?.shard &&
        Number(number) > (this.#published.get(address) ?? 0),
    );
    if (doubtful.length === 0) return;
    const ask = (address: string) =>
      this.#questions.ask((id) => this.#link.batch.addQuestion(`node:${address}`, id, ROLL_CALL, false));
    await Promise.all(doubtful.map(([address]) => ask(address)));
    // A node that has died gives no answer, and its last publications may still be on their way.
    await this.#link.sync();
    for (const [address, number] of doubtful) if (find(address)) this.#published.set(address, Number(number));
  }

  onQuestionSent(id: number, receivers: number, journalId: string | null): void {
    if (this.#journalIds.has(id)) this.#journalIds.set(id, journalId);
    this.#questions.onSent(id, receivers);
  }

  onNodesLost(addresses: string[]): void {
    for (const address of addresses) this.#published.delete(address);
    this.#questions.onNodesLost(addresses);
  }

  close(): void {
    this.#questions.failAll(redisLost());
  }

  take({ kind, from, id, body }: Delivery): void {
    const listener = this.#listener;
    const own = from === this.#link.address;
    if (kind === 'messages')
      for (const message of readValue(body) as unknown[]) this.#onMessage(from, message);
    else if (kind === 'events' && !own)
      for (const event of readValue(body) as unknown[]) listener.onEvent(from, event);
    else if (kind === 'question' && own) this.#questions.onAnswer(from, id, { answers: [] });
    else if (kind === 'question' && body === ROLL_CALL)
      this.#reply(from, id, { answers: [...this.#owed.get(from)] });
    else if (kind === 'question') void this.#answer(from, id, listener.onQuestion(from, readValue(body)));
    else if (kind === 'answer') this.#questions.onAnswer(from, id, readValue(body) as Answer);
    else if (kind === 'follow') {
      const end = body.indexOf(' ');
      this.#link.batch.addNotice(body.slice(end + 1), `after ${from} ${id}\n${body.slice(0, end)}`);
    }
  }

  #onMessage(from: string, message: unknown): void {
    if (Array.isArray(message)) this.#questions.onAnswer(from, message[0] as number, message[1] as Answer);
    else this.#listener.onMessage(from, message);
  }

  async #answer(to: string, id: number, answers: Promise<unknown[]>): Promise<void> {
    let answer: Answer;
    this.#owed.add(to, id);
    try {
      answer = { answers: await answers };
    } catch (error) {
      if (!(error instanceof RpcError)) this.#log.error({ err: error }, 'Failed to answer another node');
      answer = { error: error instanceof RpcError ? error : {} };
    }
    this.#owed.delete(to, id);
    this.#reply(to, id, answer);
  }

  #reply(to: string, id: number, answer: Answer): void {
    if (this.#link.failure) return;
    const [{ batch }, json] = [this.#link, writeValue(answer)!];
    if (this.#nodes.find(to)?.run === undefined) batch.addLoneAnswer(to, id, json);
    else batch.addAnswer(to, id, json);
  }
}
