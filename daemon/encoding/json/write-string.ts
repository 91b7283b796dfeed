import { scratch } from './scratch.js';

const out = scratch;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** The engine's own writer is quicker on longer text. */
const MAX_LENGTH = 256;

/** How JSON writes each character up to the backslash. */
const FORMS = Array.from({ length: BACKSLASH + 1 }, (_, unit) =>
  JSON.stringify(String.fromCharCode(unit)).slice(1, -1),
);

/** Writes UTF-8. With `escapesPairs`, a character that would take four bytes becomes two escapes. */
export function writeString(text: string, at: number, escapesPairs: boolean): number {
  const { length } = text;
  if (length > MAX_LENGTH) return -1;
  out[at++] = QUOTE;
  for (let index = 0; index < length; index++) {
    const unit = text.charCodeAt(index);
    if (unit < 0x80) {
      if (unit >= 0x20 && unit !== QUOTE && unit !== BACKSLASH) out[at++] = unit;
      else at = writeAscii(FORMS[unit]!, at);
    } else if (unit < 0x800) {
      out[at++] = 0xc0 | (unit >> 6);
      out[at++] = 0x80 | (unit & 0x3f);
    } else if ((unit & 0xf800) !== 0xd800) {
      out[at++] = 0xe0 | (unit >> 12);
      out[at++] = 0x80 | ((unit >> 6) & 0x3f);
      out[at++] = 0x80 | (unit & 0x3f);
    } else if (escapesPairs || text.codePointAt(index) === unit)
      at = writeAscii(`\\u${unit.toString(16)}`, at);
    else at = writeFourBytes(text.codePointAt(index++)!, at);
  }
  out[at] = QUOTE;
  return at + 1;
}

function writeFourBytes(point: number, at: number): number {
  out[at++] = 0xf0 | (point >> 18);
  for (let shift = 12; shift >= 0; shift -= 6) out[at++] = 0x80 | ((point >> shift) & 0x3f);
  return at;
}

export function writeAscii(text: string, at: number): number {
  for (let index = 0; index < text.length; index++) out[at++] = text.charCodeAt(index);
  return at;
}
