import { RpcError } from '../../protocol/errors.js';
import { ROOM_WATCH, type RoomInfo } from '../../protocol/rooms.js';
import { quote } from '../../protocol/text.js';
import { type Listener, Listeners } from '../listeners.js';
import { type RoomHost, inPlainWords, runErrand } from './host.js';

export interface Listing {
  kind: string;
  rooms: RoomInfo[];
}

interface Watch {
  status: 'unasked' | 'asking' | 'confirmed';
  /** Some session has had it. */
  hasWorked?: boolean;
  /** The latest list of the present session. */
  rooms?: RoomInfo[];
}

/** The lists of open rooms that the game watches. After a lost session, they are watched again. */
export class Listings {
  readonly #host: RoomHost;
  readonly #listeners: Listeners;
  readonly #watches = new Map<string, Watch>();

  constructor(host: RoomHost) {
    this.#host = host;
    this.#listeners = new Listeners((error) => host.report(error), { skipsRemoved: true });
  }

  watch(kind: string, listener: Listener): () => void {
    const watch = this.#watches.get(kind) ?? { status: 'unasked' };
    const remove = this.#listeners.addOwn(kind, listener);
    this.#watches.set(kind, watch);
    if (watch.status === 'unasked') this.#ask(kind, watch);
    else if (watch.rooms) this.#listeners.run(kind, listener, [watch.rooms]);
    return () => {
      remove();
      if (this.#listeners.has(kind) || this.#watches.get(kind) !== watch) return;
      this.#watches.delete(kind);
      const isWanted = () => !this.#watches.has(kind);
      runErrand(this.#host, {
        route: ROOM_WATCH,
        params: { kind, on: false },
        isWanted,
        done: () => undefined,
      });
    };
  }

  onListing({ kind, rooms }: Listing): void {
    const watch = this.#watches.get(kind);
    if (!watch) return;
    watch.rooms = rooms;
    this.#listeners.emit(kind, rooms);
  }

  onSessionLost(): void {
    this.#watches.forEach((watch) => {
      watch.rooms = undefined;
      if (watch.status === 'confirmed') watch.status = 'unasked';
    });
  }

  restore(): void {
    this.#watches.forEach((watch, kind) => watch.status === 'unasked' && this.#ask(kind, watch));
  }

  #ask(kind: string, watch: Watch): void {
    const isWanted = () => this.#watches.get(kind) === watch;
    watch.status = 'asking';
    runErrand(this.#host, {
      route: ROOM_WATCH,
      params: { kind, on: true },
      isWanted,
      isUntried: !watch.hasWorked,
      done: (failure, reply) => {
        if (!isWanted()) return;
        watch.status = failure ? 'unasked' : 'confirmed';
        watch.hasWorked ||= !failure;
        // A list that was pushed ahead of the reply is the newer one.
        if (!failure)
          return watch.rooms ? undefined : this.onListing({ kind, rooms: (reply as Listing).rooms });
        if (this.#host.connector.state === 'closed') return;
        const { error, code, message, ran } = inPlainWords(failure);
        this.#host.report(
          new RpcError(error, `The rooms of ${quote(kind)} cannot be watched: ${message}`, { code, ran }),
        );
      },
    });
  }
}
