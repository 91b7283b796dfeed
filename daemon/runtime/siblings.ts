/**
 * Where workers wait for each other. At `joined` they are in the cluster and about to listen. The rest are steps of a
 * drain: they take no more work, their calls have ended, and their hooks have run.
 */
export type Stage = 'joined' | 'withdrawn' | 'calls ended' | 'hooks ended';

/** The other daemons behind the same ports, as one of them sees them. Only `--workers` has them. */
export interface Siblings {
  /** Each listens by itself, and the system spreads the connections. */
  readonly reusePort: boolean;
  /** Resolves when the others that start or drain together with this daemon have come as far. */
  reach(stage: Stage): Promise<void>;
  /** Calls `listener` with the secret for TLS session tickets, now and whenever it changes. */
  onTicketSecret(listener: (secret: string) => void): void;
}
