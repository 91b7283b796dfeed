import type { LogFormat, LogLevel, Logger } from '../base/log.js';
import type { Duration, Rate, Size } from './units.js';

/**
 * The daemon's options. Each is also a key of the config file, a flag (`--max-clients`) and a variable
 * (`POMELOD_MAX_CLIENTS`).
 */
export interface Options {
  /**
   * Where to listen: `tcp://HOST:PORT`, `tls://HOST:PORT` or `none`. Port 0 picks a free port. Default: 65000 and
   * 65001 on loopback.
   */
  listen?: string | readonly string[];
  /** The TLS certificate: a PEM file's path, or its text. Without it, a certificate is made once in `./certs`. */
  cert?: string;
  /** The certificate's private key: a PEM file's path, or its text. */
  key?: string;
  /** Demands client certificates signed by this authority. A PEM file's path, or its text. */
  clientCa?: string;
  /** Pages that may open a WebSocket, such as `https://*.example.com`. Default: loopback and our own host. */
  origins?: string | readonly string[];
  /** A folder to serve over HTTP on the same ports, with the browser SDK at `/pomelod.js`. */
  static?: string;
  /** A secret that every client must send as `user.token`. */
  token?: string;
  /** Demands in `user.token` a JWT signed with this secret, and binds its subject. */
  jwtSecret?: string;
  /**
   * Demands a JWT signed for one of these public keys: PEM text, or the path of a file with PEM or a JSON Web Key
   * Set.
   */
  jwtKeys?: string;
  /** Demands a JWT signed for one of the keys that are published at this URL. */
  jwtKeysUrl?: string;
  /**
   * The JWT signatures to accept. Default: `HS256` with a secret; `RS256`, `ES256`, `ES384`, `ES512`, `EdDSA` and
   * `Ed25519` with keys.
   */
  jwtAlgorithms?: string | readonly string[];
  /** A token's `iss` must be one of these. */
  jwtIssuer?: string | readonly string[];
  /** A token's `aud` must have one of these. */
  jwtAudience?: string | readonly string[];
  /** Addresses that may not connect: `192.0.2.7`, `192.0.2.0/24`, or a regular expression between slashes. */
  block?: string | readonly string[];
  /** A file with addresses to block, one rule on each line. A reload reads it again. */
  blockFile?: string;
  /** Addresses and ranges of the proxies whose PROXY header or `X-Forwarded-For` is believed. Default: none. */
  trustedProxies?: string | readonly string[];
  /** One session for each user: `bind` kicks the older one. Default: false. */
  singleSession?: boolean;
  /** Checks results, stream items and pushes against their schemas. Default: unless `NODE_ENV` is `production`. */
  checkOutput?: boolean;
  /** The most sessions that the daemon holds. Default: 10,000. */
  maxClients?: number;
  /** The most connections that have not sent a handshake yet. Past it, the oldest one is closed. Default: 4,096. */
  maxHandshakes?: number;
  /**
   * The most connections from one IP address. Default: no limit, since a carrier puts thousands of phones behind
   * one address.
   */
  maxConnectionsPerAddress?: number;
  /** The largest message from a client. Default: 1 MiB. */
  maxMessageBytes?: Size;
  /** The most bytes that may wait for one client, unsent or not acknowledged. Default: 4 MiB. */
  maxPendingBytes?: Size;
  /** The most bytes that may wait for all clients together. Default: 512 MiB. */
  maxTotalPendingBytes?: Size;
  /** The most data that `session.set` may store for one session, measured as JSON. Default: 256 KiB. */
  maxSessionBytes?: Size;
  /** The most history that all channels keep together. Default: 64 MiB. */
  maxHistoryBytes?: Size;
  /** The most unanswered calls of one session. Default: 1,024. */
  maxInFlight?: number;
  /** The most subscriptions of one session. Default: 256. */
  maxSubscriptions?: number;
  /** The most rooms that run at once. Default: 10,000. */
  maxRooms?: number;
  /** The most running rooms that one user has made, by joining or by `create`. Default: 16. */
  maxRoomsPerUser?: number;
  /** The largest state of one room, with its players. Default: 1 MiB. */
  maxRoomBytes?: Size;
  /** The most timers that wait in one room. Default: 1,000. */
  maxRoomTimers?: number;
  /** The most room inputs that one session may send in a second. Default: 120. */
  maxInputRate?: number;
  /** The most wrong room codes that one user may try in a minute. Default: 10. */
  maxCodeGuesses?: number;
  /** How often one session may call any method, such as `100/s`. Default: no limit. */
  rateLimit?: Rate;
  /** New work is refused while the event loop keeps running this late; 0 turns that off. Default: 1 s. */
  maxLoopLag?: Duration;
  /** The time for a client's handshake, and for `onConnect` or `onResume`. Default: 10 s. */
  handshakeTimeout?: Duration;
  /**
   * The time between heartbeats; 0 turns them off. A connection that is silent for two of them is closed. Default:
   * 10 s.
   */
  heartbeat?: Duration;
  /** The time for a handler, a hook, or a stream's next item. Default: 30 s. */
  callTimeout?: Duration;
  /** How long a session waits for its client to come back; 0 turns resume off. Default: 2 min. */
  resumeWindow?: Duration;
  /** The longest that `close()` may take. Default: 30 s. */
  drainTimeout?: Duration;
  /** Compresses messages of this size and larger, for clients that agree; `false` turns it off. Default: 1 KiB. */
  compress?: boolean | Size;
  /** Joins a cluster through this Redis: `redis://`, `rediss://`, `redis+sentinel://` or `redis+cluster://`. */
  redis?: string;
  /** The URLs of more Redis servers, over which the traffic between nodes is spread. All nodes need the same ones. */
  redisShards?: string | string[];
  /** The start of all names in Redis. Clusters with different prefixes can share one Redis. Default: `pomelod`. */
  redisPrefix?: string;
  /** The authority that signed Redis's certificate. A PEM file's path, or its text. */
  redisCa?: string;
  /** The roles that this node plays. A route's first part is its role. Default: all. */
  role?: string | readonly string[];
  /** This node's name in the cluster. Default: a generated one. */
  id?: string;
  /** Where clients reach this node, for `sys.gate`. Default: the addresses of `listen`. */
  publicUrl?: string | readonly string[];
  /** For the command only: runs this many nodes behind the same ports, or one for each core. It needs `redis`. */
  workers?: number | 'auto';
  /** A session resumes only on the node where it began, and ends when that node stops. Default: false. */
  stickySessions?: boolean;
  /** The most bytes of calls that may wait while their role has no node. Default: 32 MiB. */
  maxQueuedBytes?: Size;
  /** `HOST:PORT` for the probes, the metrics and the console; port 0 picks one. Default: off. */
  admin?: string;
  /** The bearer token for the metrics and the console. Default: a new one at each start, which the log shows. */
  adminToken?: string;
  /** The least important kind of line to log. Default: `info`. */
  logLevel?: LogLevel;
  /** How log lines are written. Default: `auto`, which is text on a terminal and JSON elsewhere. */
  logFormat?: LogFormat;
}

/** The options of `serve`. */
export interface ServeOptions<Services = unknown> extends Options {
  /** Values for the app's own `config` schema. The command takes them from this key of the config file. */
  appConfig?: object;
  /** Instances to use in place of the app's services, for tests. */
  services?: Partial<Services>;
  /** While this returns false, `/readyz` answers that the daemon is not ready. */
  isReady?: () => boolean;
  /** Your own pino logger, in place of `logLevel` and `logFormat`. */
  logger?: Logger;
}
