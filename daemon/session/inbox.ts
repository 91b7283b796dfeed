import type { RpcError } from '../../protocol/errors.js';

/** What is left of one rate limit. `key` is the route, or '' for the session's own limit. `at` is wall-clock time. */
export interface RateBucket {
  key: string;
  tokens: number;
  at: number;
}

/** Takes a session's incoming messages, and turns them into calls. */
export interface Inbox {
  /** Throws a ProtocolError for a message that should end the session. */
  receive(bytes: Buffer, start: number, end: number): void;
  /** The count of packages before the oldest call that waits to start, if one does. */
  readonly countBeforeWaiting: number | undefined;
  /** So much is waiting that the connection should not be read. */
  readonly full: boolean;
  /** No call waits its turn or holds a lane, so what runs can finish here while the session goes on elsewhere. */
  readonly isSettled: boolean;
  readonly hasRunningCalls: boolean;
  rateBuckets?(): RateBucket[];
  onSpace(): void;
  abortAll(error: RpcError): void;
  abortStreams(error: RpcError): void;
}
