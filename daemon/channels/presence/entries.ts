/** A session stays `online` for this long without a connection, so that a quick resume or a move shows nothing. */
export const AWAY_MS = 2000;
/** An entry that no node confirms is kept for this long, because its session may be moving or its node rejoining. */
export const LINGER_MS = 8000;

interface About {
  readonly session: string;
  /** Counts the session's moves. What its newest node says wins, in whichever order the nodes are heard. */
  readonly moves: number;
}

/** One session in one channel, as the node that holds the session announces it. */
export interface Entry extends About {
  readonly is: 'here';
  readonly id: string;
  /** JSON text. */
  readonly info: string;
  /** When `info` last changed. This is wall-clock time, because nodes share no other clock. */
  readonly since: number;
  readonly online: boolean;
}

export interface Exit extends About {
  readonly is: 'gone' | 'moved';
}

export type Change = Entry | Exit;

/** All that one node has in one channel. */
export interface Report {
  readonly from: string;
  readonly entries: Entry[];
}
