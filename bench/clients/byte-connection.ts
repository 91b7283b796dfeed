import { type Call, type Connection, unexpected } from './connection.js';

/** A protocol's bytes: those of a request as they are sent, and those of the messages that must come. */
export interface Encoding {
  request(call: Call): Buffer;
  reply(call: Call): Buffer;
  push(data: object): Buffer;
}

interface Awaited {
  bytes: Buffer;
  onReply: () => void;
}

const matches = (expected: Buffer, bytes: Buffer, start: number, end: number) =>
  expected.length === end - start && expected.compare(bytes, start, end) === 0;

/** Encodes ahead of time and decodes nothing: it compares each message with what is due, byte for byte. */
export class ByteConnection implements Connection {
  readonly #wire: { send(bytes: Buffer): void };
  readonly #encoding: Encoding;
  readonly #awaited: Awaited[] = [];
  readonly #encodedPushes = new Map<object, Buffer>();
  #push: Buffer | undefined;
  #pushesDue = 0;
  #onAllPushes: (() => void) | undefined;

  constructor(wire: { send(bytes: Buffer): void }, encoding: Encoding) {
    this.#wire = wire;
    this.#encoding = encoding;
  }

  prepare(call: Call): () => void {
    const request = this.#encoding.request(call);
    const awaited = { bytes: this.#encoding.reply(call), onReply: call.onReply };
    return () => {
      this.#awaited.push(awaited);
      this.#wire.send(request);
    };
  }

  expectPushes(data: object, count: number, onAll: () => void): void {
    if (!this.#encodedPushes.has(data)) this.#encodedPushes.set(data, this.#encoding.push(data));
    this.#push = this.#encodedPushes.get(data);
    this.#pushesDue = count;
    this.#onAllPushes = onAll;
  }

  /** Takes the message `bytes[start, end)`. */
  receive(bytes: Buffer, start: number, end: number): void {
    if (this.#pushesDue > 0 && matches(this.#push!, bytes, start, end)) {
      if (--this.#pushesDue === 0) this.#onAllPushes!();
      return;
    }
    const awaited = this.#awaited;
    let index = 0;
    while (index < awaited.length && !matches(awaited[index]!.bytes, bytes, start, end)) index++;
    const answered = index === 0 ? awaited.shift() : awaited.splice(index, 1)[0];
    if (!answered) throw unexpected(bytes.toString('utf8', start, end));
    answered.onReply();
  }
}
