import { ProtocolError } from '../../protocol/errors.js';
import { ROOM } from '../../protocol/packages.js';
import { ANSWER, ANSWER_WANTED, HAS_INPUT_SEEN, INPUT, WHOLE_STATE } from '../../protocol/rooms.js';
import { MAX_VARINT_BYTES } from '../../protocol/varint.js';
import { type ByteString, packageFrame } from '../encoding/frames.js';
import type { WholeState } from './holder.js';

const char = String.fromCharCode;

function varint(value: number): ByteString {
  return value < 128 ? char(value) : char((value % 128) | 128) + varint(Math.floor(value / 128));
}

export function wholePackage(handle: number, asks: boolean, { tick, inputSeen, terms, bytes }: WholeState) {
  const flags = WHOLE_STATE | HAS_INPUT_SEEN | (asks ? ANSWER_WANTED : 0);
  const head = char(flags) + varint(handle) + varint(tick) + varint(inputSeen) + varint(terms.length);
  return packageFrame(ROOM, head + terms + bytes);
}

/** `inputSeen` is `undefined` if the client knows it. */
export function patchPackage(
  handle: number,
  asks: boolean,
  ticks: number,
  inputSeen: number | undefined,
  patch: ByteString,
): ByteString {
  const flags = (asks ? ANSWER_WANTED : 0) | (inputSeen === undefined ? 0 : HAS_INPUT_SEEN);
  const head =
    handle < 128 && ticks < 128 ? char(flags, handle, ticks) : char(flags) + varint(handle) + varint(ticks);
  return packageFrame(ROOM, (inputSeen === undefined ? head : head + varint(inputSeen)) + patch);
}

/** A room package from a client. An answer has the number 0. */
export interface ClientPackage {
  isInput: boolean;
  handle: number;
  number: number;
  bodyStart: number;
}

export function readClientPackage(bytes: Buffer, start: number, end: number): ClientPackage {
  const kind = bytes[start];
  if (start === end || (kind !== INPUT && kind !== ANSWER))
    throw new ProtocolError('A room package is neither an input nor an answer');
  let at = start + 1;
  const next = () => {
    for (let value = 0, scale = 1, last = Math.min(at + MAX_VARINT_BYTES, end); at < last; scale *= 128) {
      const byte = bytes[at++]!;
      value += (byte & 127) * scale;
      if (byte < 128 && value <= Number.MAX_SAFE_INTEGER) return value;
    }
    throw new ProtocolError('A room package has a number that is cut off or too large');
  };
  return { isInput: kind === INPUT, handle: next(), number: kind === INPUT ? next() : 0, bodyStart: at };
}
