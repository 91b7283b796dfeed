import { ProtocolError, RpcError, limitError } from '../../protocol/errors.js';
import { ERROR_PUSH } from '../../protocol/handshake.js';
import { roomRoute } from '../../protocol/rooms.js';
import { writeValue } from '../../protocol/values.js';
import type { Clock } from '../base/clock.js';
import { internalError } from '../base/common-errors.js';
import type { ClientWarnings } from '../base/log.js';
import { asRpcError } from '../calls/failures.js';
import { readJson } from '../encoding/body-reading.js';
import { Push } from '../encoding/push.js';
import type { ClientSession } from '../session/client-session.js';
import type { Stay } from './stay.js';

const MAX_INPUT_BYTES = 16 * 1024;
/** A link that has stalled delivers many seconds of inputs at once. */
const BURST_SECONDS = 3;
const REFUSE_EVERY_MS = 1000;

export interface InputParts {
  readonly clock: Clock;
  readonly warnings: ClientWarnings;
  readonly maxInputRate: number;
}

/** Takes one session's inputs, within `maxInputRate`. */
export class Inputs {
  readonly #session: ClientSession;
  readonly #parts: InputParts;
  #allowance: number;
  #filledAt: number;
  #refusedAt = -Infinity;
  /** The newest input of each stay that came over the limit. It may be the one that stops a player, so it is kept. */
  #late: Map<Stay, { number: number; bytes: Buffer }> | undefined;

  constructor(session: ClientSession, parts: InputParts) {
    this.#session = session;
    this.#parts = parts;
    this.#allowance = parts.maxInputRate * BURST_SECONDS;
    this.#filledAt = parts.clock.now;
  }

  receive(stay: Stay, number: number, bytes: Buffer, start: number, end: number): void {
    if (end - start > MAX_INPUT_BYTES)
      return this.#refuse(
        stay,
        limitError('TOO_LARGE', 'The input is too large', 'the limit in bytes', MAX_INPUT_BYTES),
      );
    if (this.#allowance >= 1) {
      this.#allowance--;
      this.#late?.delete(stay);
      return this.#take(stay, number, bytes, start, end);
    }
    const { maxInputRate } = this.#parts;
    (this.#late ??= new Map()).set(stay, { number, bytes: Buffer.from(bytes.subarray(start, end)) });
    if (this.#mayRefuse)
      this.#refuse(
        stay,
        limitError('RATE_LIMITED', 'Too many inputs in a second', 'maxInputRate', maxInputRate),
      );
  }

  /** Runs on each tick of the daemon's clock. */
  refill(): void {
    const { clock, maxInputRate } = this.#parts;
    const earned = (Math.max(clock.now - this.#filledAt, 1) * maxInputRate) / 1000;
    this.#allowance = Math.min(this.#allowance + earned, maxInputRate * BURST_SECONDS);
    this.#filledAt = clock.now;
    for (const [stay, { number, bytes }] of this.#late ?? [])
      this.#take(stay, number, bytes, 0, bytes.length);
    this.#late = undefined;
  }

  forgetLate(): void {
    this.#late = undefined;
  }

  #refuse({ kind }: Stay, thrown: unknown): void {
    if (!this.#mayRefuse) return;
    const { clock, warnings } = this.#parts;
    const route = roomRoute(kind, 'input');
    this.#refusedAt = clock.now;
    const known =
      thrown instanceof ProtocolError ? new RpcError('INVALID_INPUT', thrown.message) : asRpcError(thrown);
    const fields = { route, session: this.#session.id };
    if (known) warnings.warn({ ...fields, why: known.message }, 'An input was refused');
    else warnings.error({ ...fields, err: thrown }, 'An input check failed');
    const body = { route, ...(known ?? internalError()).toJSON(), ran: 'no' };
    this.#session.deliver(new Push(ERROR_PUSH, writeValue(body)!));
  }

  get #mayRefuse(): boolean {
    return this.#parts.clock.now - this.#refusedAt >= REFUSE_EVERY_MS;
  }

  #take(stay: Stay, number: number, bytes: Buffer, start: number, end: number): void {
    try {
      const input = start === end ? {} : readJson(bytes, start, end);
      stay.takeInput(number, input, this.#session.abilities.emptyTables);
    } catch (error) {
      this.#refuse(stay, error);
    }
  }
}
