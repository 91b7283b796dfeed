/** One client, from its first handshake to its end. It stays the same across dropped connections. */
export interface Session {
  /** The session's unique id. It is not a secret. */
  readonly id: string;
  /** The id of the user that `bind` attached, or `undefined`. */
  readonly uid: string | undefined;
  /** The IP address of its latest connection. */
  readonly address: string;
  /**
   * Returns a copy of what `set` stored under this key, or `undefined`.
   *
   * @example
   * const guild = ctx.session.get<string>('guild');
   */
  get<Value = unknown>(key: string): Value | undefined;
  /** Returns the keys that have a value. */
  keys(): string[];
  /**
   * Stores a value under a key; `undefined` removes the key. `get` sees the change at once. In a cluster, the
   * promise resolves when the node that holds the session has it.
   *
   * @example
   * await ctx.session.set('guild', 'dragons');
   */
  set(key: string, value: unknown): Promise<void>;
  /**
   * Attaches a user to the session. It fails if the session has another user. With `singleSession`, the user's
   * older session is kicked.
   *
   * @example
   * await ctx.session.bind('player-42');
   */
  bind(uid: string): Promise<void>;
  /** Takes the user off the session. The session stays open. */
  unbind(): Promise<void>;
  /**
   * Sends a message to the client's `onPush(route)` listeners. It does nothing after the session has ended.
   *
   * @example
   * ctx.session.push('onGift', { gold: 5 });
   */
  push(route: string, data?: unknown): void;
  /**
   * Ends the session. The client first gets what was pushed before, and then the reason. It connects again only if
   * `reconnect` is true.
   *
   * @example
   * await ctx.session.kick('You were idle for too long');
   */
  kick(reason?: string, options?: { reconnect?: boolean }): Promise<void>;
}

/** Game code often has numeric ids; `7` and `'7'` must be one user. */
export function toUid(uid: unknown): string {
  if (typeof uid === 'string' && uid !== '') return uid;
  if (Number.isSafeInteger(uid) || typeof uid === 'bigint') return String(uid);
  throw new TypeError(`A uid must be a string that is not empty, not ${uid === '' ? '""' : typeof uid}`);
}

/** The certificate that a client showed because of the option `clientCa`. */
export interface ClientCertificate {
  /** The common name (CN) of the certificate's subject. */
  commonName: string | undefined;
  /** SHA-256, as pairs of hex digits with colons between. */
  fingerprint: string;
}

/** What a client brings to a handshake. */
export interface Credentials {
  /** The `user` of the client's handshake, or `{}`. The client can send anything here, so check it. */
  user: Record<string, unknown>;
  /** The client's certificate. It is set only with the option `clientCa`. */
  certificate: ClientCertificate | undefined;
  /** All that the client sent, such as `sys.type` and `sys.version`, without `sys.ext`. */
  handshake: { sys: Record<string, unknown>; user?: unknown };
  /** The daemon's port that the client connected to. */
  localPort: number;
  /** The client's own port. Behind a proxy, it is the proxy's port. */
  remotePort: number;
  /** Sets the `user` of the handshake's reply, which pomelo's clients hand to their game. */
  welcome: (user: unknown) => void;
}
