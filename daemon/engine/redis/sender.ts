import type { NodeRecord, Topic } from '../engine.js';
import { Batch } from './batch.js';
import { ignore } from './errors.js';
import { Outflow } from './outflow.js';
import { ROLL_CALL } from './questions.js';
import { MODES, type SendReply, sendScript } from './send-script.js';
import type { Shard } from './shard.js';
import { WriteGate } from './write-gate.js';

/** The link is given up when this much is waiting to be sent. */
const MAX_BACKLOG_CHARS = 256 * 1024 * 1024;
const MAX_BATCH_WEIGHT = 512 * 1024;
/** A node that is just joining may still need a large payload that all known nodes have read. */
const DISCARD_AFTER_MS = 250;
/** After this long between a write and its publication, the others may have taken the node for dead and gone on. */
const MAX_WRITE_MS = 4000;

export interface SenderHost {
  readonly address: string;
  readonly maxHistoryBytes: number;
  home(): Shard;
  nodes(): readonly NodeRecord[];
  onQuestionSent(id: number, receivers: number, journalId: string | null): void;
  break(cause: Error): void;
}

/** Sends a node's batches on its own shard and its commands to the first, so that they take effect in the order made. */
export class Sender {
  readonly outflow = new Outflow({
    addresses: () => [this.#host.address, ...this.#host.nodes().map(({ address }) => address)],
    sendCheckpoint: (id) =>
      this.#gate.pass(() => this.publishNow('nodes', `question ${this.#host.address} ${id}\n${ROLL_CALL}`)),
    discard: (name) =>
      void this.shard.call('PEXPIRE', [this.shard.largeKey(name), DISCARD_AFTER_MS]).catch(ignore),
  });
  /** A recent time of the first Redis, and never a later one than its clock shows. */
  homeTime = 0;
  readonly #host: SenderHost;
  readonly #gate = new WriteGate();
  readonly #unconfirmed = new Set<Batch>();
  /** The batches that are in the journal and not yet published, oldest first, each with a time before its entries. */
  readonly #unpublished = new Map<Batch, number>();
  /** The registry chooses it, if there is more than one. */
  #shard: Shard | undefined;
  #unconfirmedChars = 0;
  #storedCount = 0;
  #batch: Batch | undefined;

  constructor(host: SenderHost) {
    this.#host = host;
  }

  get shard(): Shard {
    return this.#shard ?? this.#host.home();
  }

  set shard(shard: Shard) {
    this.#shard = shard;
  }

  /** The batch of this turn of the event loop. A burst is cut into several. */
  get batch(): Batch {
    if (this.#batch && this.#batch.weight > MAX_BATCH_WEIGHT) this.#flush();
    if (!this.#batch) setImmediate(this.#flush);
    return (this.#batch ??= new Batch(this.#host.address));
  }

  get backlog(): number {
    return this.#unconfirmedChars + (this.#batch?.chars ?? 0);
  }

  get oldestUnpublished(): number | undefined {
    return this.#unpublished.values().next().value;
  }

  /** Runs behind all earlier commands and writes of batches. Later batches wait for it, unless it only reads. */
  atHome<Reply>(run: (home: Shard) => Promise<Reply>, onlyReads = false): Promise<Reply> {
    return this.#inTurn((resolve) => {
      const reply = run(this.#host.home());
      if (!onlyReads && this.#shard !== this.#host.home()) this.#gate.closeUntil(reply);
      resolve(reply);
    });
  }

  /** Runs once all earlier batches have been given to the shard. */
  behindBatches<Reply>(run: () => Promise<Reply>): Promise<Reply> {
    return this.#inTurn((resolve) => this.#gate.pass(() => resolve(run())));
  }

  /** Goes ahead of everything that is waiting to be sent. */
  publishNow(name: string, payload: string): void {
    this.shard.publish(name, payload).catch(ignore);
  }

  /** Returns the topics of the events that Redis did not confirm. */
  close(): Topic[] {
    const batches = [...this.#unconfirmed, ...(this.#batch ? [this.#batch] : [])];
    this.#batch = undefined;
    this.outflow.close();
    return batches.flatMap(({ topics }) => [...topics.values()]);
  }

  #inTurn<Reply>(run: (resolve: (reply: Promise<Reply>) => void) => void): Promise<Reply> {
    this.#flush();
    return new Promise((resolve) => this.outflow.add({ weight: 0, run: () => run(resolve) }));
  }

  readonly #flush = (): void => {
    const batch = this.#batch;
    if (!batch) return;
    this.#batch = undefined;
    this.#unconfirmed.add(batch);
    this.#unconfirmedChars += batch.chars;
    if (this.#unconfirmedChars > MAX_BACKLOG_CHARS)
      return this.#host.break(new Error('Redis is too far behind'));
    this.outflow.add({ weight: batch.weight, run: () => this.#send(batch) });
  };

  #send(batch: Batch): void {
    const isOneStep = !(batch.keepsHistory || batch.writesJournal) || this.#shard === this.#host.home();
    if (isOneStep && this.#gate.isOpen) return this.#publish(batch, 'all');
    let written: SendReply = null;
    if (batch.keepsHistory || batch.writesJournal)
      this.#gate.closeUntil(this.#write(batch).then((reply) => (written = reply)));
    this.#gate.pass(() => this.#publish(batch, 'publications', written));
  }

  /** History and the journal come first, so a node that misses the publication finds it there. */
  async #write(batch: Batch): Promise<SendReply> {
    const began = performance.now();
    const { modes, args } = batch.toSending('stores');
    if (batch.writesJournal) this.#unpublished.set(batch, this.homeTime);
    const reply = await this.#runScript(this.#host.home(), modes | MODES.early, args);
    if (performance.now() - began > MAX_WRITE_MS) this.#host.break(new Error('a write took too long'));
    // An id in the journal starts with the time.
    this.homeTime = Math.max(this.homeTime, parseInt(reply?.[1][0] ?? '0'));
    return reply;
  }

  #publish(batch: Batch, part: 'all' | 'publications', written: SendReply = null): void {
    const onSent = (reply: unknown) => this.#onSent(batch, reply as SendReply, written);
    const message = batch.asOneMessage();
    if (message) return void this.shard.publish(message[0], message[1]).then(onSent, ignore);
    const { modes, args } = batch.toSending(part, this.#nameLarge);
    this.#runScript(this.shard, modes, args).then(onSent, ignore);
  }

  #runScript(shard: Shard, modes: number, args: string[]): Promise<SendReply> {
    return shard.script(sendScript(modes), [this.#host.maxHistoryBytes, this.#host.address, ...args]);
  }

  #onSent(batch: Batch, reply: SendReply, written: SendReply): void {
    this.#unconfirmed.delete(batch);
    this.#unconfirmedChars -= batch.chars;
    if (batch.questions.length === 0) return;
    this.#unpublished.delete(batch);
    const journalIds = (written ?? reply!)[1];
    let entries = 0;
    for (const [index, { id, lasting }] of batch.questions.entries())
      this.#host.onQuestionSent(id, reply![0][index]!, lasting ? journalIds[entries++]! : null);
  }

  readonly #nameLarge = (chars: number): string | undefined => {
    // The first release does not fetch stored payloads.
    if (this.#host.nodes().some(({ run }) => run === undefined)) return undefined;
    const name = `${this.#host.address}:${++this.#storedCount}`;
    this.outflow.onStored(name, chars);
    return name;
  };
}
