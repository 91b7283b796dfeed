// What a client may send over a WebSocket is in RFC 6455, section 5. No extension is ever agreed.
import { isUtf8 } from 'node:buffer';

export const CONTINUATION = 0;
export const TEXT = 1;
export const BINARY = 2;
export const CLOSE = 8;
export const PING = 9;
export const PONG = 10;
export const FINAL = 0x80;
/** In place of a length, these say that it follows in 2 or in 8 bytes. */
export const MEDIUM = 126;
export const LONG = 127;

const RESERVED = 0x70;
const MASKED = 0x80;
const MASK_BYTES = 4;
const MAX_FRAGMENTS = 16 * 1024;

const PROTOCOL_ERROR = 1002;
const INVALID_TEXT = 1007;
const AGAINST_POLICY = 1008;

/** Why no more frames are read. `code` and `reason`, in one byte a character, are for the closing frame that answers. */
export type Ending =
  | { kind: 'closed'; code: number | undefined; reason: string }
  | { kind: 'broken'; code: number; why: string }
  | { kind: 'text' }
  | { kind: 'oversized' };

export interface FrameSink {
  readonly maxPayloadBytes: number;
  /** A part of a binary message is `bytes[start, end)`, valid during the call only. */
  onData(bytes: Buffer, start: number, end: number, endsMessage: boolean): void;
  onPing(payload: Buffer): void;
  onEnd(ending: Ending): void;
}

const broken = (why: string, code = PROTOCOL_ERROR): Ending => ({ kind: 'broken', code, why });

const isCloseCode = (code: number) =>
  (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);

function readClose(payload: Buffer): Ending {
  if (payload.length === 0) return { kind: 'closed', code: undefined, reason: '' };
  const code = payload.readUInt16BE(0);
  if (!isCloseCode(code)) return broken(`closes with the invalid code ${code}`);
  return isUtf8(payload.subarray(2))
    ? { kind: 'closed', code, reason: payload.toString('latin1', 2) }
    : broken('closes with a reason that is not UTF-8', INVALID_TEXT);
}

/** Judges the first two bytes of a frame. */
function faultInHead(first: number, second: number, isInMessage: boolean): string | undefined {
  const opcode = first & 0x0f;
  const size = second & ~MASKED;
  if (first & RESERVED) return 'sets a reserved bit';
  if (!(second & MASKED)) return 'is not masked';
  if (opcode === BINARY || opcode === TEXT)
    return isInMessage ? 'starts a message inside another' : undefined;
  if (opcode === CONTINUATION) return isInMessage ? undefined : 'continues no message';
  if (opcode < CLOSE || opcode > PONG) return `has the unknown opcode ${opcode}`;
  if (!(first & FINAL)) return 'splits a control message';
  if (size >= MEDIUM || (opcode === CLOSE && size === 1)) return 'has a wrong length for a control message';
  return undefined;
}

function lengthAt(view: DataView, at: number, size: number): number {
  if (size < MEDIUM) return size;
  return size === MEDIUM ? view.getUint16(at) : view.getUint32(at) * 2 ** 32 + view.getUint32(at + 4);
}

/** Unmasks in place, and returns the mask as it applies to the bytes that follow. */
function unmask(view: DataView, at: number, end: number, mask: number): number {
  for (; at + 4 <= end; at += 4) view.setInt32(at, view.getInt32(at, true) ^ mask, true);
  for (; at < end; at++) {
    view.setUint8(at, view.getUint8(at) ^ mask);
    mask = (mask >>> 8) | (mask << 24);
  }
  return mask;
}

/** Reads a client's frames. A message is passed on as it arrives, so at most one control frame is ever held here. */
export class FrameReader {
  isOver = false;
  readonly #sink: FrameSink;
  /** The start of a header, or of a control frame. */
  #held: Buffer | undefined;
  /** What the current data frame still has to bring. */
  #bytesLeft = 0;
  #mask = 0;
  /** These two count for the current message, until the header of its last frame. */
  #fragments = 0;
  #messageBytes = 0;

  constructor(sink: FrameSink) {
    this.#sink = sink;
  }

  /** It changes the chunk. */
  push(chunk: Buffer): void {
    if (this.isOver) return;
    const bytes = this.#held ? Buffer.concat([this.#held, chunk]) : chunk;
    this.#held = undefined;
    // The whole chunk is unmasked first, because a reader of bodies may turn all of it into text at once.
    const parts: number[] = [];
    const ending = this.#findParts(bytes, parts);
    this.isOver = ending !== undefined;
    for (let at = 0; at < parts.length; at += 3)
      this.#sink.onData(bytes, parts[at]!, parts[at + 1]!, parts[at + 2] === 1);
    if (ending) this.#sink.onEnd(ending);
  }

  /** Adds three numbers for each part of a message: its start, its end, and 1 if it is the last. */
  #findParts(bytes: Buffer, parts: number[]): Ending | undefined {
    const { length: total } = bytes;
    const view = new DataView(bytes.buffer, bytes.byteOffset, total);
    let at = this.#bytesLeft > 0 ? this.#takePart(view, 0, total, parts) : 0;
    while (at + 2 <= total) {
      const fault = faultInHead(bytes[at]!, bytes[at + 1]!, this.#fragments > 0);
      if (fault) return broken(fault);
      const opcode = bytes[at]! & 0x0f;
      if (opcode === TEXT) return { kind: 'text' };
      const size = bytes[at + 1]! & ~MASKED;
      const maskAt = at + (size < MEDIUM ? 2 : size === MEDIUM ? 4 : 10);
      if (maskAt > total) break;
      const length = lengthAt(view, at + 2, size);
      const isData = opcode < CLOSE;
      if (isData && this.#messageBytes + length > this.#sink.maxPayloadBytes) return { kind: 'oversized' };
      const start = maskAt + MASK_BYTES;
      if (start + (isData ? 0 : length) > total) break;
      this.#mask = view.getInt32(maskAt, true);
      if (isData) {
        if (this.#fragments === MAX_FRAGMENTS)
          return broken(`splits a message into over ${MAX_FRAGMENTS} fragments`, AGAINST_POLICY);
        this.#beginFrame(length, (bytes[at]! & FINAL) !== 0);
        at = this.#takePart(view, start, total, parts);
        continue;
      }
      at = start + length;
      unmask(view, start, at, this.#mask);
      if (opcode === CLOSE) return readClose(bytes.subarray(start, at));
      if (opcode === PING) this.#sink.onPing(bytes.subarray(start, at));
    }
    if (at < total) this.#held = Buffer.from(bytes.subarray(at));
    return undefined;
  }

  #beginFrame(length: number, isFinal: boolean): void {
    this.#bytesLeft = length;
    this.#fragments = isFinal ? 0 : this.#fragments + 1;
    this.#messageBytes = isFinal ? 0 : this.#messageBytes + length;
  }

  #takePart(view: DataView, start: number, total: number, parts: number[]): number {
    const end = Math.min(start + this.#bytesLeft, total);
    this.#mask = unmask(view, start, end, this.#mask);
    this.#bytesLeft -= end - start;
    parts.push(start, end, this.#bytesLeft === 0 && this.#fragments === 0 ? 1 : 0);
    return end;
  }
}
