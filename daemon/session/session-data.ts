import { limitError } from '../../protocol/errors.js';

/** A session's values, held as JSON, so that they behave alike wherever a handler runs. */
export class SessionData {
  readonly #values = new Map<string, string>();
  readonly #maxBytes: number;
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get(key: string): unknown {
    const json = this.#values.get(key);
    return json === undefined ? undefined : JSON.parse(json);
  }

  /** `undefined` removes the key. */
  set(key: string, value: unknown): void {
    const json = JSON.stringify(value) as string | undefined;
    const sizeWith = (text: string | undefined) => (text === undefined ? 0 : Buffer.byteLength(key + text));
    const bytes = this.#bytes - sizeWith(this.#values.get(key)) + sizeWith(json);
    if (bytes > this.#maxBytes) {
      throw limitError('TOO_LARGE', "The session's data is too large", 'maxSessionBytes', this.#maxBytes);
    }
    this.#bytes = bytes;
    if (json === undefined) this.#values.delete(key);
    else this.#values.set(key, json);
  }
}
