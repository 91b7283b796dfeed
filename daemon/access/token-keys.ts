import { type JsonWebKeyInput, createPublicKey } from 'node:crypto';
import type { FetchImplementation, JWK, JWTVerifyGetKey } from 'jose';
import { RpcError, messageOf } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import { toPem } from '../../protocol/saved-text.js';
import { SetupError } from '../base/setup-error.js';
import { pathOf, readJsonFile, readTextFile } from '../config/user-files.js';
import { isLoopback } from '../transport/addresses.js';

export type Jose = typeof import('jose');

/** The keys are checked at once, before jose has loaded. */
export type KeySource = ((jose: Jose) => JWTVerifyGetKey) & { secret?: Uint8Array };

/** One token is enough to guess a short secret offline. */
const MIN_SECRET_BYTES = 32;
const MIN_RSA_BITS = 2048;
const PEM_BLOCK = /-----BEGIN ([A-Z ]*(?:KEY|CERTIFICATE))-----[^]*?-----END \1-----/g;

export function secretSource(secret: unknown, where: string): KeySource {
  const bytes = typeof secret === 'string' ? Buffer.from(secret) : secret;
  if (!(bytes instanceof Uint8Array) || bytes.length < MIN_SECRET_BYTES) {
    throw new SetupError(
      `${where} must have ${MIN_SECRET_BYTES} bytes or more; make one with: openssl rand -hex 32`,
    );
  }
  // Anyone who has the public key could sign with it.
  if (Buffer.from(bytes).includes('-----BEGIN'))
    throw new SetupError(`${where} holds a PEM key, which belongs in the option for public keys`);
  return Object.assign(() => () => bytes, { secret: bytes });
}

function publicJwk(input: string | JsonWebKeyInput, where: string): JWK {
  let key, jwk;
  try {
    key = createPublicKey(input);
    jwk = key.export({ format: 'jwk' }) as JWK;
  } catch (error) {
    throw new SetupError(`${where} has a key that cannot be read: ${messageOf(error)}`);
  }
  if ((key.asymmetricKeyDetails?.modulusLength ?? Infinity) < MIN_RSA_BITS)
    throw new SetupError(`${where} has an RSA key of fewer than ${MIN_RSA_BITS} bits`);
  return jwk;
}

/** Firebase lists its keys as X.509 certificates by key id. Any other content is returned as it is. */
function asKeySet(content: unknown, where: string): unknown {
  const entries = isObject(content) ? Object.entries(content) : [];
  const isPem = ([, value]: [string, unknown]) => typeof value === 'string' && value.includes('-----BEGIN');
  if (entries.length === 0 || !entries.every(isPem)) return content;
  return { keys: entries.map(([kid, pem]) => ({ ...publicJwk(pem as string, where), kid })) };
}

const fetchKeySet: FetchImplementation = async (url, options) => {
  const response = await fetch(url, options);
  return response.status === 200 ? Response.json(asKeySet(await response.json(), 'The list')) : response;
};

function keysInSet(path: string, where: string): JWK[] {
  const content = asKeySet(readJsonFile(path, where, 'secret'), path);
  const keys = isObject(content) && Array.isArray(content.keys) ? content.keys : [content];
  return (keys as JWK[]).map((key) => ({
    ...publicJwk({ key: key, format: 'jwk' }, path),
    ...{ kid: key.kid, alg: key.alg, use: key.use },
  }));
}

/** Takes PEM text, or the path of a file with PEM or a JSON Web Key Set. */
export function publicKeySource(given: string | URL, where: string): KeySource {
  const pathOrText = pathOf(given, where);
  if (/^https?:/.test(pathOrText)) throw new SetupError(`${where} takes a file; ${where}Url takes a URL`);
  const isText = pathOrText.includes('-----BEGIN');
  const text = isText ? pathOrText : readTextFile(pathOrText, where, 'secret');
  const place = isText ? where : pathOrText;
  const isSet = /^\s*[{/]/.test(text);
  const keys = isSet
    ? keysInSet(pathOrText, where)
    : (text.match(PEM_BLOCK) ?? []).map((pem) => publicJwk(toPem(pem), place));
  if (keys.length === 0) throw new SetupError(`${place} has no key; it must be PEM or a JSON Web Key Set`);
  const haveIds = keys.some(({ kid }) => kid !== undefined);
  return (jose) => {
    const find = jose.createLocalJWKSet({ keys });
    return ({ alg, kid }) => find({ alg, kid: haveIds ? kid : undefined });
  };
}

export function urlSource(given: string | URL, where: string): KeySource {
  const url = URL.canParse(String(given)) ? new URL(given) : undefined;
  if (!url || !(url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url.hostname))))
    throw new SetupError(`${where} must be an https:// URL, or an http:// one on loopback`);
  if (url.username || url.password) throw new SetupError(`${where} cannot have a user or a password`);
  return ({ createRemoteJWKSet, customFetch, errors }) => {
    const find = createRemoteJWKSet(url, { [customFetch]: fetchKeySet });
    return (header, token) =>
      find(header, token).catch((error: Error) => {
        if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys)
          throw error;
        // This is not the client's fault, so it should try again.
        const why = (error.cause as NodeJS.ErrnoException | undefined)?.code;
        const message = `The keys for tokens cannot be fetched: ${typeof why === 'string' ? why : error.message}`;
        throw new RpcError('UNAVAILABLE', message, { cause: error });
      });
  };
}
