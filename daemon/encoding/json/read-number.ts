import { cursor } from './cursor.js';
import { POWERS_OF_TEN, productError } from './exact-products.js';

const PLUS = 0x2b;
const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const LETTER_E = 0x65;

/** A double holds every whole number of this many digits. */
const EXACT_DIGITS = 15;
const MAX_DIGITS = 22;

const isDigit = (byte: number) => byte >= ZERO && byte <= ZERO + 9;
const isExponent = (byte: number) => (byte | 0x20) === LETTER_E;

export function readNumber(bytes: Buffer, start: number): number | undefined {
  const first = bytes[start] === MINUS ? start + 1 : start;
  let at = first;
  let whole = 0;
  let byte = bytes[at]!;
  for (; isDigit(byte); byte = bytes[++at]!) whole = whole * 10 + (byte - ZERO);
  let digits = at - first;
  if (digits === 0 || (digits > 1 && bytes[first] === ZERO)) return undefined;
  let decimals = 0;
  if (byte === POINT) {
    for (byte = bytes[++at]!; isDigit(byte); byte = bytes[++at]!, decimals++)
      whole = whole * 10 + (byte - ZERO);
    if (decimals === 0) return undefined;
    digits += decimals;
  }
  if (digits > MAX_DIGITS || isExponent(byte)) return readRareNumber(bytes, start, at);
  cursor.at = at;
  // When both numbers are exact, their quotient is rounded only once, and so is the nearest double.
  const size =
    whole > Number.MAX_SAFE_INTEGER
      ? readManyDigits(bytes, first, at, decimals)
      : decimals === 0
        ? whole
        : whole / POWERS_OF_TEN[decimals]!;
  return first === start ? size : -size;
}

/** Divides in twice the precision of a double. If even that cannot tell how to round, the engine decides. */
function readManyDigits(bytes: Buffer, start: number, end: number, decimals: number): number {
  let head = 0;
  let tail = 0;
  let digits = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at]!;
    if (byte === POINT) continue;
    if (digits++ < EXACT_DIGITS) head = head * 10 + (byte - ZERO);
    else tail = tail * 10 + (byte - ZERO);
  }
  const scale = POWERS_OF_TEN[digits - EXACT_DIGITS]!;
  const divisor = POWERS_OF_TEN[decimals]!;
  // The digits as a whole number are exactly `high + low`.
  const high = head * scale;
  const low = productError(head, scale) + tail;
  const quotient = high / divisor;
  const rest = (high - quotient * divisor - productError(quotient, divisor) + low) / divisor;
  const nearest = quotient + rest * (1 + 1e-14);
  return nearest === quotient + rest * (1 - 1e-14) ? nearest : Number(bytes.toString('latin1', start, end));
}

/** `at` is where the digits end, and an exponent may begin. */
function readRareNumber(bytes: Buffer, start: number, at: number): number | undefined {
  if (isExponent(bytes[at]!)) {
    at += bytes[at + 1] === PLUS || bytes[at + 1] === MINUS ? 2 : 1;
    if (!isDigit(bytes[at]!)) return undefined;
    while (isDigit(bytes[at]!)) at++;
  }
  cursor.at = at;
  return Number(bytes.toString('latin1', start, at));
}
