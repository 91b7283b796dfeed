/** The numeric code that goes with each of pomelod's own error names. */
export const ERROR_CODES = {
  INVALID_INPUT: 400,
  UNAUTHORIZED: 401,
  TOKEN_EXPIRED: 401,
  FORBIDDEN: 403,
  UNTRUSTED: 403,
  KICKED: 403,
  NOT_FOUND: 404,
  TIMEOUT: 408,
  TOO_LARGE: 413,
  KEY_REUSED: 422,
  RATE_LIMITED: 429,
  QUEUE_FULL: 429,
  CANCELLED: 499,
  CLOSED: 499,
  INTERNAL: 500,
  PROTOCOL_ERROR: 400,
  UNAVAILABLE: 503,
  MAX_CLIENTS: 503,
  SLOW_READER: 503,
  OUTCOME_UNKNOWN: 504,
} as const;

export type ErrorName = keyof typeof ERROR_CODES;

/** A failed call as it travels. */
export interface ErrorBody {
  code: number;
  error: string;
  message: string;
  details?: unknown;
}

export interface RpcErrorOptions {
  /** A number as in HTTP. Defaults to that of a built-in name, else 400. */
  code?: number;
  /** Any JSON value; the client gets it too. */
  details?: unknown;
  /** Stays on this side of the wire. */
  cause?: unknown;
}

const BRAND = Symbol.for('pomelod.RpcError');

/** A failure that the caller is meant to see. Throw it in a handler; catch it in a client. */
export class RpcError extends Error {
  override readonly name = 'RpcError';
  readonly code: number;
  /** A stable name to branch on, such as `NOT_FOUND`. */
  readonly error: string;
  readonly details: unknown;

  constructor(error: ErrorName | (string & {}), message: string = error, options: RpcErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.error = error;
    this.code = options.code ?? (Object.hasOwn(ERROR_CODES, error) ? ERROR_CODES[error as ErrorName] : 400);
    this.details = options.details;
  }

  toJSON(): ErrorBody {
    const { code, error, message, details } = this;
    return details === undefined ? { code, error, message } : { code, error, message, details };
  }

  // An app may import another copy of this package than the daemon that runs it.
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== RpcError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}
Object.defineProperty(RpcError.prototype, BRAND, { value: true });

/** Bytes that break the protocol, or a value that it cannot carry. */
export class ProtocolError extends Error {
  override readonly name = 'ProtocolError';
}

/** A refusal that names the option behind it, so that the reader knows what to raise. */
export function limitError(error: ErrorName, what: string, limit: string, max: number): RpcError {
  return new RpcError(error, `${what} (${limit} is ${max})`, { details: { limit, max } });
}

export function messageOf(thrown: unknown): string {
  if (thrown instanceof Error) return thrown.message;
  // String() throws on an object whose own `toString` is data.
  return typeof thrown === 'object' ? Object.prototype.toString.call(thrown) : `${thrown as string}`;
}

/** Rebuilds an error from a body that any server may have written. */
export function errorFromBody(body: unknown, fallback: string): RpcError {
  const { code, error, message, details } = (body ?? {}) as Partial<Record<keyof ErrorBody, unknown>>;
  return new RpcError(
    typeof error === 'string' ? error : 'INTERNAL',
    typeof message === 'string' ? message : fallback,
    { code: typeof code === 'number' ? code : undefined, details },
  );
}
