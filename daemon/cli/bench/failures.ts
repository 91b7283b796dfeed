import type { RpcError } from '../../../protocol/errors.js';

const MAX_ERROR_NAMES = 50;

/** By name, each with its first message. */
export type ErrorCounts = Record<string, { count: number; message: string }>;

/** Counts errors, in memory that does not grow with their number. */
export class Failures {
  count = 0;
  readonly #errors = new Map<string, ErrorCounts[string]>();

  add({ error, message }: RpcError): void {
    const name = this.#errors.has(error) || this.#errors.size < MAX_ERROR_NAMES ? error : 'OTHERS';
    const entry = this.#errors.get(name) ?? { count: 0, message };
    this.#errors.set(name, entry);
    entry.count++;
    this.count++;
  }

  byName(): ErrorCounts {
    return structuredClone(Object.fromEntries(this.#errors));
  }
}

/** The end of a sentence that says why a run has measured nothing. */
export function firstCause(errors: ErrorCounts): string {
  const [failure] = Object.entries(errors);
  return failure ? `: ${failure[0]}: ${failure[1].message}` : '';
}
