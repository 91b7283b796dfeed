import { createHmac, createSecretKey, timingSafeEqual } from 'node:crypto';

const HASHES: Readonly<Record<string, string>> = { HS256: 'sha256', HS384: 'sha384', HS512: 'sha512' };

/** The headers that libraries write by default, and that ask for nothing but an algorithm. */
const usualHeaders = (alg: string) =>
  [{ alg, typ: 'JWT' }, { typ: 'JWT', alg }, { alg }].map((header) =>
    Buffer.from(JSON.stringify(header)).toString('base64url'),
  );

/** Returns the part of a token that holds its claims, if its signature is surely right. */
export type QuickCheck = (token: string) => string | undefined;

/**
 * jose checks a signature through WebCrypto, whose trip to another thread costs far more than the hash. This takes the
 * usual tokens at once. It refuses none: every other token is left to jose.
 */
export function quickCheckWith(secret: Uint8Array, algorithms: string[]): QuickCheck {
  const key = createSecretKey(secret);
  const hashes = new Map(
    algorithms.flatMap((alg) => usualHeaders(alg).map((header) => [header, HASHES[alg]])),
  );
  return (token) => {
    const [, header = '', claims, signature = ''] = /^([\w-]+)\.([\w-]+)\.([\w-]+)$/.exec(token) ?? [];
    const hash = hashes.get(header);
    if (hash === undefined) return undefined;
    const right = createHmac(hash, key).update(`${header}.${claims}`).digest('base64url');
    const isRight =
      right.length === signature.length && timingSafeEqual(Buffer.from(right), Buffer.from(signature));
    return isRight ? claims : undefined;
  };
}
