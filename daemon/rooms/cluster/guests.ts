import { RpcError } from '../../../protocol/errors.js';
import type { Peers } from '../../cluster/peers.js';
import { RemoteSession, type RemoteSessionParts } from '../../delivery/remote-session.js';
import type { Engine } from '../../engine/engine.js';
import { answer, visit } from '../desk.js';
import { NoSpace } from '../errors.js';
import type { Parting } from '../holder.js';
import type { RoomHost } from '../room-host.js';
import { type AnswerBody, ROOM_REQUEST, type RequestBody, SEAT_NOTICE, type SeatNotice } from './messages.js';
import { RemoteHolder, RoomStream } from './stream.js';

export interface GuestParts extends RemoteSessionParts {
  readonly engine: Engine;
  readonly peers: Peers;
}

/** Serves this node's rooms to the sessions of other nodes. */
export class Guests {
  readonly #parts: GuestParts;
  readonly #host: () => RoomHost;
  readonly #streams = new Map<string, RoomStream>();
  readonly #holders = new Map<number, RemoteHolder>();
  #lastLine = 0;

  constructor(parts: GuestParts, host: () => RoomHost) {
    this.#parts = parts;
    this.#host = host;
    parts.peers.serve<RequestBody>(ROOM_REQUEST, (body, from) =>
      parts.transactions.outside(() => this.#answer(body, from)),
    );
    parts.peers.on<SeatNotice>(SEAT_NOTICE, (notice, from) => this.#onNotice(notice, from));
  }

  /** Lets go of the seats whose sessions are on nodes other than those `present`. */
  keepOnly(present: ReadonlySet<string>, why: Parting): void {
    for (const holder of this.#holders.values()) {
      if (present.has(holder.from)) continue;
      holder.close();
      holder.seat?.letGo(why);
    }
  }

  /** Some of this room's events were dropped. Without an id, those of any room may be. */
  onUnsent(roomId?: string): void {
    for (const stream of this.#streams.values())
      if ((roomId ?? stream.roomId) === stream.roomId) stream.flush(true);
  }

  async #answer({ id, request, session, ticket }: RequestBody, from: string): Promise<AnswerBody> {
    const holder = session && this.#addHolder(id, from, ticket!);
    const applicant = holder && { session: new RemoteSession(session, this.#parts), holder };
    try {
      return await visit(this.#host(), id, (room) => answer(room, request, applicant));
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      return { error: error.toJSON(), noSpace: error instanceof NoSpace };
    } finally {
      // The seat must reach the other node before the answer does.
      holder?.stream.flush();
      if (!holder?.seat) holder?.close();
    }
  }

  #addHolder(roomId: string, from: string, ticket: string): RemoteHolder {
    const stream = this.#streams.get(roomId) ?? new RoomStream(this.#parts.engine, roomId);
    const holder = new RemoteHolder(++this.#lastLine, stream, from, ticket, ({ line }) => {
      this.#holders.delete(line);
      if (--stream.users > 0) return;
      this.#streams.delete(roomId);
      stream.flush();
    });
    stream.users++;
    this.#streams.set(roomId, stream);
    this.#holders.set(holder.line, holder);
    return holder;
  }

  #onNotice(notice: SeatNotice, from: string): void {
    const holder = this.#holders.get(notice.line);
    const seat = holder?.from === from ? holder.seat : undefined;
    if (!seat) return;
    switch (notice.do) {
      case 'online':
        return seat.setOnline(notice.online);
      case 'whole':
        return seat.askForWhole();
      case 'letGo':
        holder!.close();
        return seat.letGo(notice.why);
      case 'input':
        try {
          return seat.takeInput(notice.number, notice.input, notice.emptyTables ?? false);
        } catch (err) {
          // The session's node has checked it, so the two run different versions of the app.
          return this.#parts.warnings.warn(
            { room: holder!.stream.roomId, err },
            'An input from another node was refused',
          );
        }
    }
  }
}
