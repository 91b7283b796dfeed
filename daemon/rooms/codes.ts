import { createHash, randomBytes, randomInt } from 'node:crypto';

/** No vowels, so that a code spells no word; and no 0, 1 or L, which people take for other characters. */
const ALPHABET = 'BCDFGHJKMNPQRSTVWXZ23456789';
const LENGTH = 6;

export const createCode = () =>
  Array.from({ length: LENGTH }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');

/** People type a code in any case, and with spaces or dashes. A Chinese keyboard gives wide letters. */
export const readCode = (typed: string) =>
  typed.slice(0, 64).normalize('NFKC').replace(/[\s-]/g, '').toUpperCase();

/** A seat's key starts with the ids of its room and of the seat. The rest is secret. */
export const createKey = (roomId: string, seatId: string) =>
  `${roomId}.${seatId}.${randomBytes(18).toString('base64url')}`;
export const digestOfKey = (key: string) => createHash('sha256').update(key).digest('base64url').slice(0, 16);
export const roomIdIn = (key: string) => key.split('.')[0]!;
export const seatIdIn = (key: string) => key.split('.')[1] ?? '';

/** Returns a, b, … z, aa, ab and so on. They are letters, since an object lists keys that are numbers out of order. */
export function seatIdOf(index: number): string {
  const letter = String.fromCharCode(97 + (index % 26));
  return index < 26 ? letter : seatIdOf(Math.floor(index / 26) - 1) + letter;
}
