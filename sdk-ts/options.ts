import type { RpcError } from '../protocol/errors.js';
import type { GapNotice } from '../protocol/handshake.js';
import type { GoogleLoader } from './codec.js';

/** For `tls://` and `wss://` in Node. A browser verifies by itself and takes none of these. */
export interface TlsOptions {
  /** The certificate to trust in place of the system's: PEM text, or a file's path. */
  ca?: string | Uint8Array;
  /** Trusts exactly the certificate with this SHA-256 fingerprint, whatever its names. */
  fingerprint?: string;
  /** A client certificate: PEM text, or a file's path. */
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
  /** Accepts any certificate, so anyone on the path can read and change the traffic. */
  insecure?: boolean;
}

/** Times are milliseconds. */
export interface ClientOptions extends TlsOptions {
  /** Goes to the app's `onConnect` and `onResume`. A function is asked before each attempt, for a fresh token. */
  user?: object | (() => object | PromiseLike<object>);
  /** Let the node at the URL send the client on to the frontend with the fewest clients. */
  gate?: boolean;
  /** The export of `pomelod/client/google`, for apps that have `protos.google`. In a page it needs `unsafe-eval`. */
  googleProtobuf?: GoogleLoader;
  /** Connect on the first call instead of at once. */
  lazy?: boolean;
  /** For each call, and for each item of a stream. Default: 30,000. */
  timeout?: number;
  /** For one attempt to connect, handshake included. Default: 15,000. */
  connectTimeout?: number;
  /** Calls held while not connected. Default: 100. */
  queueSize?: number;
  /** The first wait before reconnecting; it doubles each time, with jitter. Default: 500. */
  reconnectInterval?: number;
  /** The longest wait. Default: 30,000. */
  reconnectMax?: number;
  /** Failed attempts in a row before the client closes. Default: no limit. */
  maxRetries?: number;
}

export interface CallOptions {
  /** In place of the client's `timeout`; `Infinity` for none. */
  timeout?: number;
  signal?: AbortSignal;
}

export interface RequestOptions extends CallOptions {
  /** Makes a transactional method run once for this key, and has the call sent again if its outcome is lost. */
  idempotencyKey?: string;
}

export interface SubscribeOptions extends CallOptions {
  /** `false` skips the channel's history. */
  history?: boolean;
}

export type ClientState = 'idle' | 'connecting' | 'connected' | 'reconnecting' | 'closed';

/** Why pushes may have been missed. */
export type Gap = { reason: 'session' } | GapNotice;

export interface ClientEvents {
  connected: [retryCount: number, info: { resumed: boolean }];
  disconnected: [reason: RpcError];
  reconnecting: [retryCount: number, info: { delay: number; cause: RpcError }];
  gap: [gap: Gap];
  kicked: [reason: string];
  /** What has no promise to reject: a failed notify, a listener that threw, or the reason for giving up. */
  error: [error: Error];
}

const DEFAULTS = {
  timeout: 30_000,
  connectTimeout: 15_000,
  queueSize: 100,
  reconnectInterval: 500,
  reconnectMax: 30_000,
  maxRetries: Infinity,
};

export type Settings = ClientOptions & typeof DEFAULTS;

export function withDefaults(options: ClientOptions): Settings {
  const settings = { ...options, ...DEFAULTS };
  for (const name of Object.keys(DEFAULTS) as (keyof typeof DEFAULTS)[]) {
    const value = options[name] ?? DEFAULTS[name];
    if (typeof value !== 'number' || !(value >= 0))
      throw new TypeError(`The option ${name} must be a number from 0 up`);
    settings[name] = value;
  }
  return settings;
}

/** A longer delay would make the platform's timer fire at once, so it stands for "never". */
export function startTimer(ms: number, run: () => void): Timer {
  return ms < 2 ** 31 ? setTimeout(run, ms) : undefined;
}

export type Timer = ReturnType<typeof setTimeout> | undefined;
