import { POWERS_OF_TEN, productError } from './exact-products.js';
import { scratch, scratchView } from './scratch.js';

// The engine treats a file's own constants as fixed, and looks imported ones up each time.
const out = scratch;
const view = scratchView;
const powers = POWERS_OF_TEN;

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;

/** A distance that is this near to a limit may lie on either side of it. */
const DOUBT = 1e-6;

/** The two digits of each number below 100. */
const PAIRS = Uint16Array.from(
  { length: 100 },
  (_, pair) => 0x3030 + (Math.floor(pair / 10) << 8) + (pair % 10),
);
const bits = new DataView(new ArrayBuffer(8));

/** Writes what `String(value)` gives. It gives up on NaN and the infinities, which the log must name. */
export function writeNumber(value: number, at: number): number {
  if (value < 0) out[at++] = MINUS;
  const size = Math.abs(value);
  if (size < 1e8 && (size | 0) === size) return writeSmall(size | 0, at);
  if (!(size < 1e15)) return Number.isFinite(size) ? writeByEngine(size, at) : -1;
  const whole = Math.floor(size);
  if (whole === size) {
    const high = Math.floor(size / 1e8) | 0;
    return writeEight((size - high * 1e8) | 0, writeSmall(high, at));
  }
  // No two decimals of up to 15 digits mean the same double, so one that gives the value back is the shortest.
  const scaled = Math.floor(size * 1e4 + 0.5);
  if (size >= 1e8 || scaled / 1e4 !== size) return writeManyDigits(size, at);
  at = writeSmall(whole | 0, at);
  out[at] = POINT;
  view.setInt32(at + 1, fourDigits((scaled - whole * 1e4) | 0));
  return withoutLastZeros(at + 5);
}

/** The four digits of a number below 10,000, as the bytes of one integer. */
function fourDigits(value: number): number {
  const high = (value / 100) | 0;
  return (PAIRS[high]! << 16) | PAIRS[value - high * 100]!;
}

/** Writes up to eight digits, four at a time. What follows the number overwrites any bytes too many. */
function writeSmall(value: number, at: number): number {
  const high = (value / 1e4) | 0;
  const first = high === 0 ? value : high;
  const count = first < 100 ? (first < 10 ? 1 : 2) : first < 1000 ? 3 : 4;
  view.setInt32(at, fourDigits(first) << (32 - count * 8));
  if (high === 0) return at + count;
  view.setInt32(at + count, fourDigits(value - high * 1e4));
  return at + count + 4;
}

function writeEight(value: number, at: number): number {
  const high = (value / 1e4) | 0;
  view.setInt32(at, fourDigits(high));
  view.setInt32(at + 4, fourDigits(value - high * 1e4));
  return at + 8;
}

function withoutLastZeros(end: number): number {
  while (out[end - 1] === ZERO) end--;
  return end;
}

/**
 * Scales a fraction to 17 digits without loss, and rounds that to 15, 16 or 17 digits: the fewest that are nearer to
 * this double than to its neighbours. In a close case the engine decides.
 */
function writeManyDigits(size: number, at: number): number {
  if (size < 1e-5) return writeByEngine(size, at);
  let decimals = size < 1 ? 17 : 16;
  while (size * powers[decimals]! < 1e16) decimals++;
  while (size * powers[decimals]! >= 1e17) decimals--;
  const scale = powers[decimals]!;
  const product = size * scale;
  const high = Math.floor(product / 1e8);
  const exactLow = product - high * 1e8 + productError(size, scale);
  const reach = halfGapAt(size) * scale;
  for (let step = 100; step >= 1; step /= 10) {
    const low = Math.floor(exactLow / step + 0.5) * step;
    const distance = Math.abs(low - exactLow);
    if (distance > reach + DOUBT) continue;
    if (distance > Math.min(reach, step / 2) - DOUBT || low < 0 || low >= 1e8) break;
    return writeFraction(high | 0, low | 0, decimals, at);
  }
  return writeByEngine(size, at);
}

/** Half of the distance to the next double. */
function halfGapAt(size: number): number {
  bits.setFloat64(0, size);
  bits.setInt32(0, (bits.getInt32(0) & 0x7ff00000) - (53 << 20));
  bits.setInt32(4, 0);
  return bits.getFloat64(0);
}

/** `high` has nine digits and `low` has eight. The last `decimals` of them come after the point. */
function writeFraction(high: number, low: number, decimals: number, at: number): number {
  const before = 17 - decimals;
  const first = at + (before > 0 ? 1 : 2 - before);
  out[first] = ZERO + ((high / 1e8) | 0);
  const end = writeEight(low, writeEight(high % 1e8, first + 1));
  if (before > 0) for (let index = at; index < at + before; index++) out[index] = out[index + 1]!;
  else for (let index = at; index < first; index++) out[index] = ZERO;
  out[at + Math.max(before, 1)] = POINT;
  return withoutLastZeros(end);
}

function writeByEngine(size: number, at: number): number {
  const text = String(size);
  for (let index = 0; index < text.length; index++) out[at++] = text.charCodeAt(index);
  return at;
}
