import { RpcError } from '../../protocol/errors.js';
import type { JoinReply, JoinRequest } from '../../protocol/rooms.js';
import type { Context } from '../api/context.js';
import { digestOf } from '../calls/keys.js';
import type { Config } from '../config/config.js';
import type { RoomDirectory, RoomPlace } from '../engine/room-directory.js';
import { NoSuchRoom } from './access.js';
import { readCode } from './codes.js';
import { NoSpace } from './errors.js';
import { type RoomParams, assign, paramsFor } from './founding.js';
import { Guesses } from './guesses.js';
import type { RoomKind } from './kind.js';
import type { Matching } from './matching/matching.js';
import { ownerOf } from './seat.js';
import type { Stay } from './stay.js';
import type { Stays } from './stays.js';

/** After this many rooms that turned out to have no space, a join makes a new one. */
const MAX_TRIES = 8;

/** One join that is under way. */
interface Join {
  readonly kind: RoomKind;
  readonly stays: Stays;
  readonly stay: Stay;
  readonly owner: string;
  readonly ctx: Context;
}

/** Finds the room that a client asks for, and gets the client a seat there. */
export class Lobby {
  readonly #directory: RoomDirectory;
  readonly #config: Config;
  readonly #matching: Matching;
  readonly #guesses: Guesses;
  /** The latest join of each owner that is under way. Two tabs of one user should not end up in two rooms. */
  readonly #joining = new Map<string, Promise<unknown>>();

  constructor(directory: RoomDirectory, config: Config, matching: Matching) {
    this.#matching = matching;
    this.#directory = directory;
    this.#config = config;
    this.#guesses = new Guesses(config.maxCodeGuesses);
  }

  async join(kind: RoomKind, request: JoinRequest, stays: Stays, ctx: Context): Promise<JoinReply> {
    if (request.party && !(kind.match && request.how === 'join'))
      throw new RpcError('INVALID_INPUT', 'A party can only join a room that has the option match');
    const { signal } = ctx;
    const owner = ownerOf(stays.session);
    const stay = stays.prepare(kind.name, request.handle, () => !signal.aborted);
    const key = `${kind.name} ${owner}`;
    const run = () => this.#join(request, { kind, stays, stay, owner, ctx });
    const joining = this.#joining.get(key)?.then(run, run) ?? run();
    this.#joining.set(key, joining);
    try {
      return await joining;
    } catch (error) {
      stay.giveUp();
      throw error;
    } finally {
      if (this.#joining.get(key) === joining) this.#joining.delete(key);
    }
  }

  async #join({ how, params, id: typed = '', key = '', party }: JoinRequest, join: Join): Promise<JoinReply> {
    const { kind, stays, stay } = join;
    const check = () => paramsFor(kind, params, stays.session.abilities.emptyTables);
    const asked = params === undefined ? undefined : check();
    const id = readCode(typed);
    const held = stays.inKind(kind.name)?.seating;
    const isSame = {
      join: () => !asked || asked.digest === digestOf(held!.params),
      create: () => false,
      id: () => id === held!.id,
      rejoin: () => true,
      key: () => key === held!.key,
    };
    if (held && isSame[how]()) return { seat: held };

    if (how === 'key') {
      const ended = await stay.enterWith(key);
      if (ended) return { ended };
    } else if (how === 'id') await this.#byCode(id, join);
    else if (how === 'create') await this.#byParams(asked ?? check(), join, true);
    else {
      // A session that has a seat, and asks for other params, wants to change rooms.
      if (!held) await this.#ownSeat(join);
      if (how === 'join' && !stay.seating) {
        const wish = { kind, params: asked ?? check(), party, handle: stay.handle };
        if (kind.match) return this.#matching.queue(wish, stays, join.ctx).then(() => ({ queued: true }));
        await this.#byParams(wish.params, join, false);
      }
    }
    if (stay.seating) await stay.feed.firstState();
    return { seat: stay.seating };
  }

  async #ownSeat({ kind, stay, owner }: Join): Promise<void> {
    const place = await this.#directory.roomOf(kind.name, owner);
    if (place) await stay.enter(place, { seat: 'own' }).catch(unlessNoSpace);
  }

  async #byCode(id: string, { kind, stays, stay, owner }: Join): Promise<void> {
    const [place, own] = await Promise.all([
      this.#directory.locate(kind.name, id),
      this.#directory.roomOf(kind.name, owner),
    ]);
    if (own?.id !== id) this.#guesses.assertAllowed(stays.session);
    if (place) return void (await stay.enter(place, { seat: 'any' }));
    this.#guesses.onWrong(stays.session);
    throw new NoSuchRoom(id);
  }

  async #byParams(params: RoomParams, join: Join, isPrivate: boolean): Promise<void> {
    const { owner } = join;
    const founding = { ...params, isPrivate, creator: owner };
    for (const tried: string[] = []; !join.stay.seating;) {
      if (!join.stay.isWanted()) throw new RpcError('CANCELLED', 'The caller cancelled the call');
      const wish = { founding, owner, tried: isPrivate || tried.length >= MAX_TRIES ? undefined : tried };
      const place = await assign(this.#directory, this.#config, wish);
      tried.push(place.id);
      await this.#enterKept(place, join).catch((error: unknown) => {
        if (place.isNew && error instanceof NoSuchRoom)
          throw new RpcError('UNAVAILABLE', 'The new room ended before the player had a seat in it');
        // Others may have come by its code, but a room that refuses its own maker would do so again.
        if (place.isNew && (error as RpcError).error !== 'ROOM_FULL') throw error;
        unlessNoSpace(error);
      });
    }
  }

  async #enterKept(place: RoomPlace, { stay, owner }: Join): Promise<void> {
    try {
      await stay.enter(place, { seat: 'any' });
    } catch (error) {
      // If this fails too, the place is freed when its time is up.
      await this.#directory.cancel(place.id, owner).catch(() => undefined);
      throw error;
    }
  }
}

function unlessNoSpace(error: unknown): void {
  if (!(error instanceof NoSpace)) throw error;
}
