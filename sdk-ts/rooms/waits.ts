import { RpcError } from '../../protocol/errors.js';
import {
  type MatchOutcome,
  type Party,
  type QueueStatus,
  ROOM_MATCHED,
  ROOM_QUEUE,
} from '../../protocol/rooms.js';
import type { CallOptions } from '../options.js';

/** The options of `join`. */
export interface JoinOptions extends CallOptions {
  /**
   * The longest wait in milliseconds, the time in a queue included. By default, the client's `timeout` counts until the
   * player has a seat or a place in the queue, and the wait there has no limit.
   */
  timeout?: number;
  /** Keeps friends in one match. Each of them gives the same code and size. The kind must have the option `match`. */
  party?: Party;
  /** Runs when the player has a place in the queue, and again when the numbers change. */
  onQueue?: (status: QueueStatus) => unknown;
}

/** A join that has no outcome yet. A push for it may come before the daemon's reply. */
export interface Wait {
  onStatus(status: QueueStatus): void;
  onOutcome(outcome: MatchOutcome): void;
  onSessionLost(): void;
  onClosed(error: RpcError): void;
}

/** Brings the news of queues to the joins that wait in them. */
export class Waits {
  readonly byHandle = new Map<number, Wait>();

  onPush(route: string, data: unknown): void {
    if (route !== ROOM_QUEUE && route !== ROOM_MATCHED) return;
    const { handle, ...news } = data as { handle: number };
    const wait = this.byHandle.get(handle);
    if (route === ROOM_QUEUE) wait?.onStatus(news as QueueStatus);
    else wait?.onOutcome(news);
  }

  onSessionLost(): void {
    for (const wait of Array.from(this.byHandle.values())) wait.onSessionLost();
  }

  onClosed(message: string): void {
    for (const wait of Array.from(this.byHandle.values()))
      wait.onClosed(new RpcError('CLOSED', message, { ran: 'no' }));
  }
}
