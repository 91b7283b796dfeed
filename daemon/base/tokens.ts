import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';

const digest = (text: string) => createHash('sha256').update(text).digest();

/** Compares two secrets in constant time, whatever their lengths. */
export function secretsMatch(given: unknown, expected: string): boolean {
  return typeof given === 'string' && timingSafeEqual(digest(given), digest(expected));
}

const STOCK_BYTES = 4096;
let stock = Buffer.alloc(0);
let taken = 0;

/** Asking for random bytes takes long, however few they are, and each new session needs some. No byte is used twice. */
function randomText(bytes: number): string {
  if (taken + bytes > stock.length) [stock, taken] = [randomBytes(STOCK_BYTES), 0];
  return stock.toString('base64url', taken, (taken += bytes));
}

export function randomId(): string {
  return randomText(9);
}

/**
 * A token is the session's public id, a dot, and a secret. The id finds the session, and the secret proves the
 * claim.
 */
export function createResumeToken(sessionId: string): string {
  return `${sessionId}.${randomText(24)}`;
}

export function sessionIdOf(resumeToken: string): string {
  return resumeToken.slice(0, Math.max(resumeToken.lastIndexOf('.'), 0));
}
