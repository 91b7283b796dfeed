import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions } from 'jose';
import { RpcError } from '../../protocol/errors.js';
import { type QuickCheck, quickCheckWith } from './signed-with-secret.js';
import type { Jose, KeySource } from './token-keys.js';

/** Our clock and the issuer's may differ by this much. */
const CLOCK_TOLERANCE_SECONDS = 30;

const NO_SIGNATURE = Buffer.from('{"alg":"none"}').toString('base64url');

export interface TokenDemands {
  algorithms: string[];
  issuer: string[] | undefined;
  audience: string[] | undefined;
}

const CLAIM_FAULTS: Readonly<Record<string, string>> = {
  iss: 'is not from an issuer that is accepted here',
  nbf: 'is not valid yet',
};

/** An access token from Amazon Cognito has no `aud`, and names the app in `client_id`. */
const audiencesOf = ({ aud, token_use, client_id }: JWTPayload): unknown[] =>
  [aud ?? (token_use === 'access' ? client_id : [])].flat();

/** Verifies JWTs. Its errors reach the client and the log, so they quote nothing of a token. */
export class TokenCheck {
  readonly #quickCheck: QuickCheck | undefined;
  readonly #options: JWTVerifyOptions & Pick<TokenDemands, 'algorithms'>;
  readonly #audience: string[] | undefined;
  readonly #loaded: Promise<[Jose, JWTVerifyGetKey]>;

  constructor(source: KeySource, { audience, ...demands }: TokenDemands) {
    this.#audience = audience;
    this.#quickCheck = source.secret && quickCheckWith(source.secret, demands.algorithms);
    // jose loads now, since a deployment may have replaced its files by the first login. That login reports a failure.
    this.#loaded = import('jose').then((jose) => [jose, source(jose)]);
    this.#loaded.catch(() => undefined);
    this.#options = { ...demands, clockTolerance: CLOCK_TOLERANCE_SECONDS };
  }

  async claimsOf(token: unknown): Promise<JWTPayload> {
    if (typeof token !== 'string')
      throw new RpcError('UNAUTHORIZED', 'This daemon needs a JWT in user.token');
    const [jose, findKey] = await this.#loaded;
    try {
      const signed = this.#quickCheck?.(token);
      // Once the signature is known to be right, jose has only the claims to check.
      const claims = signed
        ? jose.UnsecuredJWT.decode(`${NO_SIGNATURE}.${signed}.`, this.#options).payload
        : await this.#verify(jose, token, findKey);
      if (this.#audience && !this.#audience.some((name) => audiencesOf(claims).includes(name)))
        throw new RpcError('UNAUTHORIZED', 'The token is not meant for this audience');
      return claims;
    } catch (error) {
      if (error instanceof jose.errors.JWTExpired)
        throw new RpcError('TOKEN_EXPIRED', 'The token has expired');
      if (!(error instanceof jose.errors.JOSEError)) throw error;
      throw new RpcError('UNAUTHORIZED', `The token ${this.#faultOf(jose, error)}`);
    }
  }

  async #verify({ jwtVerify, errors }: Jose, token: string, findKey: JWTVerifyGetKey): Promise<JWTPayload> {
    try {
      return (await jwtVerify(token, findKey, this.#options)).payload;
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      for await (const key of error) {
        try {
          return (await jwtVerify(token, key, this.#options)).payload;
        } catch (failure) {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        }
      }
      throw new errors.JWSSignatureVerificationFailed();
    }
  }

  #faultOf({ errors }: Jose, error: Error): string {
    if (error instanceof errors.JWTClaimValidationFailed)
      return CLAIM_FAULTS[error.claim] ?? `has a bad claim ${error.claim}`;
    if (error instanceof errors.JOSEAlgNotAllowed)
      return `must be signed with ${this.#options.algorithms.join(' or ')}`;
    if (error instanceof errors.JWKSNoMatchingKey) return 'is signed with a key that is not known here';
    return error instanceof errors.JWSSignatureVerificationFailed ? 'has a wrong signature' : 'is not a JWT';
  }
}
