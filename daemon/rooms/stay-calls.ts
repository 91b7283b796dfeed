import type { Call } from '../calls/call.js';
import type { ClientSession } from '../session/client-session.js';
import { isElsewhere, notSeated } from './errors.js';
import type { Line } from './line.js';
import type { Stay } from './stay.js';

interface Pending {
  readonly call: Call;
  readonly send: (run: string) => Promise<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** The line on which it was sent. It is not set while the call waits. */
  line: Line | undefined;
}

/** One stay's calls to its room. Those that a moving room has sent back are sent again, in the order made. */
export class StayCalls {
  readonly #stay: Stay;
  readonly #session: ClientSession;
  readonly #pending = new Set<Pending>();
  /** Whether one of them waits, or was sent on an older line. Otherwise a new call goes out at once. */
  #isBehind = false;
  #latestLine: Line | undefined;

  constructor(stay: Stay, session: ClientSession) {
    this.#stay = stay;
    this.#session = session;
  }

  /** The session does not move before the call has ended, since only this node could send it again. */
  add(call: Call, send: Pending['send']): Promise<unknown> {
    const { line } = this.#stay;
    this.#session.settling++;
    return new Promise((resolve, reject) => {
      const pending: Pending = { call, send, resolve, reject, line: undefined };
      this.#pending.add(pending);
      if (line && line === this.#latestLine && !this.#isBehind) return this.#send(pending, line);
      this.#wait(pending);
      this.advance();
    }).finally(() => this.#session.settling--);
  }

  advance(): void {
    const { line, hasEnded, kind } = this.#stay;
    this.#latestLine = line;
    this.#isBehind = true;
    for (const pending of this.#pending) {
      if (hasEnded) {
        if (!pending.line) this.#fail(pending, notSeated(kind));
      } else if (!line || (pending.line && pending.line !== line)) return;
      else if (!pending.line) this.#send(pending, line);
    }
    this.#isBehind = false;
  }

  #send(pending: Pending, line: Line): void {
    pending.line = line;
    pending.call.obstacle = undefined;
    pending.send(line.run).then(
      (result) => {
        this.#pending.delete(pending);
        pending.resolve(result);
        if (this.#isBehind) this.advance();
      },
      (error: unknown) => {
        if (isElsewhere(error) && !pending.call.answered) {
          this.#wait(pending);
          this.#isBehind = true;
          line.onMoved();
        } else this.#fail(pending, error);
        if (this.#isBehind) this.advance();
      },
    );
  }

  #wait(pending: Pending): void {
    const { call } = pending;
    pending.line = undefined;
    call.obstacle = 'No node runs the room just now';
    call.onAbort = (error) => pending.line ?? this.#fail(pending, error);
  }

  #fail(pending: Pending, error: unknown): void {
    this.#pending.delete(pending);
    pending.reject(error);
  }
}
