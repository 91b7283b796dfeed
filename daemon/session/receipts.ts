import { RECEIPT } from '../../protocol/packages.js';
import { encodeCount } from '../../protocol/varint.js';
import { type Frame, packageFrame } from '../encoding/frames.js';

const char = String.fromCharCode;

/** Most writes to a client that resumes carry a receipt, so the usual counts are written in one step. */
export function receiptFrame(count: number): Frame {
  if (count < 2 ** 7) return char(RECEIPT, 0, 0, 1, count);
  const low = (count & 127) | 128;
  if (count < 2 ** 14) return char(RECEIPT, 0, 0, 2, low, count >> 7);
  if (count < 2 ** 21) return char(RECEIPT, 0, 0, 3, low, ((count >> 7) & 127) | 128, count >> 14);
  return packageFrame(RECEIPT, char(...encodeCount(count)));
}
