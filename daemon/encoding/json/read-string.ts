import { cursor } from './cursor.js';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const LETTER_U = 0x75;

/** The engine's own parser is quicker on longer text. */
const MAX_LENGTH = 256;
/** Up to this length, making a string here costs less than a call into Node. */
const SHORT = 12;

const char = String.fromCharCode;
const units = new Uint16Array(MAX_LENGTH + 1);
const unitBytes = Buffer.from(units.buffer);

/** What the letter after a backslash stands for. */
const ESCAPED = new Uint8Array(128);
for (const letter of '"\\/bfnrt')
  ESCAPED[letter.charCodeAt(0)] = (JSON.parse(`"\\${letter}"`) as string).charCodeAt(0);

const HEX_DIGITS = Int8Array.from({ length: 256 }, (_, byte) =>
  /[\da-f]/i.test(char(byte)) ? parseInt(char(byte), 16) : -1,
);

/** `start` is after the opening quote. */
export function readString(bytes: Buffer, start: number): string | undefined {
  let at = start;
  for (let byte = bytes[at]!; byte !== QUOTE; byte = bytes[++at]!) {
    if (!(byte >= 0x20 && byte < 0x80) || byte === BACKSLASH) return readAnyString(bytes, start);
    if (at - start >= MAX_LENGTH) return undefined;
  }
  cursor.at = at + 1;
  return at - start <= SHORT ? shortString(bytes, start, at - start) : bytes.toString('latin1', start, at);
}

/** Reads escapes and valid UTF-8. It gives up on any other bytes, CESU-8 among them. */
function readAnyString(bytes: Buffer, at: number): string | undefined {
  let length = 0;
  for (let unit = bytes[at++]!; unit !== QUOTE; unit = bytes[at++]!) {
    if (!(unit >= 0x20) || length >= MAX_LENGTH) return undefined;
    if (unit === BACKSLASH) {
      const letter = bytes[at++]!;
      unit = letter === LETTER_U ? readHex(bytes, (at += 4) - 4) : ESCAPED[letter] || -1;
      if (unit < 0) return undefined;
    } else if (unit >= 0x80) {
      const following = unit < 0xe0 ? 1 : unit < 0xf0 ? 2 : 3;
      if (unit < 0xc2 || unit > 0xf4) return undefined;
      unit &= 0x3f >> following;
      for (const end = at + following; at < end; at++) {
        if ((bytes[at]! & 0xc0) !== 0x80) return undefined;
        unit = (unit << 6) | (bytes[at]! & 0x3f);
      }
      if (following === 2 && (unit < 0x800 || (unit & 0xf800) === 0xd800)) return undefined;
      if (following === 3) {
        if (unit < 0x10000 || unit > 0x10ffff) return undefined;
        units[length++] = 0xd800 | ((unit - 0x10000) >> 10);
        unit = 0xdc00 | (unit & 0x3ff);
      }
    }
    units[length++] = unit;
  }
  cursor.at = at;
  return length <= SHORT ? shortString(units, 0, length) : unitBytes.toString('utf16le', 0, length * 2);
}

/** The result is negative unless there are four hexadecimal digits. */
function readHex(bytes: Buffer, at: number): number {
  let unit = 0;
  for (const end = at + 4; at < end; at++) unit = (unit << 4) | (HEX_DIGITS[bytes[at]!] ?? -1);
  return unit;
}

/** Each length has a call of its own, because a spread list or joined pieces would cost several times as much. */
// prettier-ignore
function shortString(c: Uint8Array | Uint16Array, i: number, length: number): string {
  switch (length) {
    case 0: return '';
    case 1: return char(c[i]!);
    case 2: return char(c[i]!, c[i + 1]!);
    case 3: return char(c[i]!, c[i + 1]!, c[i + 2]!);
    case 4: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!);
    case 5: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!, c[i + 4]!);
    case 6: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!, c[i + 4]!, c[i + 5]!);
    case 7: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!, c[i + 4]!, c[i + 5]!, c[i + 6]!);
    case 8: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!, c[i + 4]!, c[i + 5]!, c[i + 6]!, c[i + 7]!);
    case 9: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!, c[i + 4]!, c[i + 5]!, c[i + 6]!, c[i + 7]!, c[i + 8]!);
    case 10: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!, c[i + 4]!, c[i + 5]!, c[i + 6]!, c[i + 7]!, c[i + 8]!, c[i + 9]!);
    case 11: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!, c[i + 4]!, c[i + 5]!, c[i + 6]!, c[i + 7]!, c[i + 8]!, c[i + 9]!, c[i + 10]!);
    default: return char(c[i]!, c[i + 1]!, c[i + 2]!, c[i + 3]!, c[i + 4]!, c[i + 5]!, c[i + 6]!, c[i + 7]!, c[i + 8]!, c[i + 9]!, c[i + 10]!, c[i + 11]!);
  }
}
