import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError } from '../../protocol/errors.js';
import { finishesWithin } from '../base/async.js';
import type { Call } from '../calls/call.js';
import type { RoomDirectory, RoomPlace } from '../engine/room-directory.js';
import { roomIdIn } from './codes.js';
import { type Applicant, type RoomAnswer, type RoomRequest, answer, visit } from './desk.js';
import { NoSpace, elsewhere, isElsewhere } from './errors.js';
import type { RoomHost } from './room-host.js';

const FIRST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 200;
/** How long a session looks for a room that has no node, and tries to give a seat back. */
export const SEARCH_MS = 2 * 60_000;
const LEAVE_WAIT_MS = 1000;

/** The other nodes of a cluster. Both calls reject with `elsewhere` if the node cannot be reached. */
export interface OtherNodes {
  /** This node's own name in a `RoomPlace`. */
  readonly run: string;
  ask(place: RoomPlace, request: RoomRequest, applicant?: Applicant): Promise<RoomAnswer>;
  forward(run: string, call: Call): Promise<unknown>;
}

/** Which room is meant. With `run`, the first try needs no look-up. */
export interface RoomAddress {
  readonly kind: string;
  readonly id: string;
  readonly run?: string;
}

export class NoSuchRoom extends NoSpace {
  constructor(id: string) {
    super('NOT_FOUND', `There is no room with the code ${JSON.stringify(id)}`);
  }
}

/** Reaches a room wherever it is, and follows it when it moves. */
export class RoomAccess {
  readonly #host: RoomHost;
  readonly #directory: RoomDirectory;
  readonly #others: OtherNodes | undefined;
  #isStopped = false;

  constructor(host: RoomHost, directory: RoomDirectory, others: OtherNodes | undefined) {
    this.#host = host;
    this.#directory = directory;
    this.#others = others;
  }

  stop(): void {
    this.#isStopped = true;
  }

  get isCluster(): boolean {
    return this.#others !== undefined;
  }

  isHere(run: string): boolean {
    return !this.#others || run === this.#others.run;
  }

  forward(run: string, call: Call): Promise<unknown> {
    return this.#others!.forward(run, call);
  }

  /** Asks a room for something. `applicantAt` makes a fresh holder for each try. */
  ask(
    address: RoomAddress,
    request: RoomRequest,
    isWanted: () => boolean,
    applicantAt?: (run: string) => Applicant,
  ): Promise<RoomAnswer> {
    return this.reach(address, isWanted, (place) => {
      const applicant = applicantAt?.(place.run);
      if (!this.isHere(place.run)) return this.#others!.ask(place, request, applicant);
      return visit(this.#host, place.id, (room) => answer(room, request, applicant));
    });
  }

  /** Repeats `attempt` at the room's present node, for as long as it fails with `elsewhere` and is wanted. */
  async reach<Result>(
    { kind, id, run }: RoomAddress,
    isWanted: () => boolean,
    attempt: (place: RoomPlace) => Promise<Result>,
  ): Promise<Result> {
    for (let tries = 0; isWanted() && !this.#isStopped; tries++) {
      try {
        const place = tries === 0 && run !== undefined ? { id, run } : await this.#locate(kind, id);
        return await attempt(place);
      } catch (error) {
        if (!isElsewhere(error)) throw error;
      }
      await sleep(Math.min(FIRST_PAUSE_MS * 1.5 ** tries, LONGEST_PAUSE_MS));
    }
    throw new RpcError(
      'UNAVAILABLE',
      `The room cannot be reached: Redis is down, or no node plays the role "${kind}"`,
    );
  }

  async #locate(kind: string, id: string): Promise<RoomPlace> {
    const place = await this.#directory.locate(kind, id).catch(() => Promise.reject(elsewhere()));
    if (!place) throw new NoSuchRoom(id);
    return place;
  }
}

/** Returns a function that is true until this time has passed. */
export const forSome = (ms: number) => {
  const end = performance.now() + ms;
  return () => performance.now() < end;
};

/** Gives a seat up, wherever its room is. It goes on trying after it has resolved. */
export async function giveBack(access: RoomAccess, kind: string, key: string, run?: string): Promise<void> {
  const left = access.ask({ kind, id: roomIdIn(key), run }, { do: 'leave', key }, forSome(SEARCH_MS));
  await finishesWithin(
    LEAVE_WAIT_MS,
    left.catch(() => undefined),
  );
}
