export interface HistoryLimits {
  /** Publications to keep. */
  size: number;
  /** Milliseconds after the last publication until all are forgotten. */
  ttl: number;
}

/** What channels keep beyond their sessions: history, and the users added with `add(uid)`. */
export interface Engine {
  remember(channel: string, json: string, limits: HistoryLimits): void;
  /** Oldest first: all that was remembered before this call, and nothing after it. */
  history(channel: string): Promise<string[]>;
  addUser(channel: string, uid: string): Promise<void>;
  removeUser(channel: string, uid: string): Promise<void>;
  usersOf(channel: string): Promise<string[]>;
  channelsOf(uid: string): Promise<string[]>;
  /** Forgets the channel's history and users. */
  destroy(channel: string): Promise<void>;
}
