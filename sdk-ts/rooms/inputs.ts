import { limitError } from '../../protocol/errors.js';
import { HEADER_BYTES } from '../../protocol/packages.js';
import { INPUT, roomRoute } from '../../protocol/rooms.js';
import { utf8 } from '../../protocol/text.js';
import { paramsWriter } from '../codec.js';
import { escapeHalfPairs, now } from '../host.js';
import type { Timer } from '../options.js';
import type { RoomHost } from './host.js';
import { roomPackage } from './packages.js';

/** With more than this waiting in the socket, an input would be old by the time it left. */
const BACKED_UP_BYTES = 16 * 1024;
const LEAST_RETRY_MS = 10;

/** Sends a seat's newest input, no more often than the room takes it. Nothing is queued. */
export class Inputs {
  /** The least time between two inputs. It is `undefined` if the room takes none. */
  interval: number | undefined;
  /** The number of the latest input. */
  count = 0;
  readonly #host: RoomHost;
  readonly #handle: number;
  readonly #route: string;
  readonly #values = paramsWriter();
  #newest = '';
  #sentAt = -Infinity;
  #timer: Timer;

  constructor(host: RoomHost, kind: string, handle: number) {
    this.#host = host;
    this.#handle = handle;
    this.#route = roomRoute(kind, 'input');
  }

  set(input: unknown): void {
    this.#newest = this.#values.write(this.#route, input) ?? '{}';
    if (this.#timer === undefined) this.#sendIfDue();
  }

  drop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #sendIfDue(): void {
    this.drop();
    const { session } = this.#host.calls;
    if (!session?.link) return;
    const since = now() - this.#sentAt;
    const wait = since < 0 ? 0 : (this.interval ?? 0) - since;
    if (wait > 0 || session.link.buffered > BACKED_UP_BYTES) {
      this.#timer = setTimeout(() => this.#sendIfDue(), wait > 0 ? Math.ceil(wait) : LEAST_RETRY_MS);
      return;
    }
    this.#sentAt = now();
    const bytes = roomPackage([INPUT, this.#handle, this.count], utf8(escapeHalfPairs(this.#newest)));
    const size = bytes.length - HEADER_BYTES;
    const max = session.terms!.maxMessageBytes;
    // The daemon would end the whole session for a package that is too large.
    if (size <= max) session.link.send(bytes);
    else this.#host.report(limitError('TOO_LARGE', `An input has ${size} bytes`, 'maxMessageBytes', max));
  }
}
