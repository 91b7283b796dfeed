import type { RoomInfo } from '../../../protocol/rooms.js';
import { readValue } from '../../../protocol/values.js';
import type {
  Assignment,
  Founding,
  HandedOver,
  Reclaimed,
  Renewal,
  RoomClaim,
  RoomListing,
  RoomPlace,
  RoomReport,
  RoomStore,
  RoomWish,
  TakenRoom,
} from '../room-directory.js';
import * as scripts from './room-scripts.js';
import type { Arguments } from './shard.js';
import type { StorageAccess } from './storage.js';

type Flag = string | null;
type FoundingFields = [
  kind: string,
  params: string,
  given: string,
  digest: string,
  seats: string,
  isPrivate: string,
  creator: string,
];
type Row = [id: string, players: number, params: string, seats: string, locked: Flag, isPrivate: Flag];

const fieldsOf = ({ kind, params, given, digest, seats, isPrivate, creator }: Founding): Arguments => [
  kind,
  params,
  given,
  digest,
  seats,
  Number(isPrivate),
  creator,
];

const placeOf = (reply: [id: string, run: string] | null) =>
  reply ? { id: reply[0], run: reply[1] } : undefined;

const infoOf = ([id, players, params, seats]: Row): RoomInfo => ({
  id,
  params: readValue(params),
  players,
  seats: Number(seats),
});

/** The rooms of a cluster. Each call is one script, so nodes never see half of a change. */
export class RedisRoomStore implements RoomStore {
  readonly run: string;
  readonly #access: StorageAccess;

  constructor(access: StorageAccess, run: string) {
    this.#access = access;
    this.run = run;
  }

  async assign({
    founding,
    owner = '',
    tried,
    id,
    maxRooms,
    maxRoomsPerUser,
  }: RoomWish): Promise<Assignment> {
    const args = [id, owner, maxRooms, maxRoomsPerUser, tried?.join(' ') ?? '-', ...fieldsOf(founding)];
    const [first, run] = await this.#script<[string, string?]>(scripts.ASSIGN, args);
    return run === undefined ? ({ refusal: first } as Assignment) : { id: first, run, isNew: first === id };
  }

  async cancel(id: string, owner: string): Promise<void> {
    await this.#script(scripts.CANCEL, [id, owner]);
  }

  async locate(kind: string, id: string): Promise<RoomPlace | undefined> {
    return placeOf(await this.#script(scripts.LOCATE, [kind, id, '']));
  }

  async roomOf(kind: string, owner: string): Promise<RoomPlace | undefined> {
    return placeOf(await this.#script(scripts.LOCATE, [kind, '', owner]));
  }

  async all(kind: string): Promise<RoomListing[]> {
    const rows = await this.#script<Row[]>(scripts.LIST, [kind, 0]);
    return rows.map((row) => ({ ...infoOf(row), locked: row[4] === '1', private: row[5] === '1' }));
  }

  async open(kind: string, max: number): Promise<RoomInfo[]> {
    return (await this.#script<Row[]>(scripts.LIST, [kind, max])).map(infoOf);
  }

  async endingOf(id: string): Promise<string | undefined> {
    const link = this.#access.requireLink();
    return (await link.command<string | null>('GET', [`${link.keyPrefix}rooms:ending:${id}`])) ?? undefined;
  }

  async take(id: string): Promise<TakenRoom | undefined> {
    const reply = await this.#script<[number, number, Flag, Flag, ...FoundingFields] | null>(scripts.TAKE, [
      id,
    ]);
    if (!reply) return undefined;
    const [epoch, complete, checkpoint, isNew, kind, params, given, digest, seats, isPrivate, creator] =
      reply;
    return {
      id,
      epoch,
      founding: { kind, params, given, digest, seats: Number(seats), isPrivate: isPrivate === '1', creator },
      isNew: isNew !== null,
      checkpoint: checkpoint ?? undefined,
      isComplete: complete === 1,
    };
  }

  async confirm({ id, epoch }: RoomClaim, owner: string): Promise<RoomPlace | undefined> {
    return placeOf(await this.#script(scripts.CONFIRM, [id, epoch, owner]));
  }

  async release({ id, epoch }: RoomClaim, owner: string): Promise<void> {
    await this.#script(scripts.RELEASE, [id, epoch, owner]);
  }

  async update(
    { id, epoch }: RoomClaim,
    { seats, locked }: { seats: number; locked: boolean },
  ): Promise<void> {
    await this.#script(scripts.UPDATE, [id, epoch, seats, Number(locked)]);
  }

  async remove({ id, epoch }: RoomClaim, ending: string): Promise<boolean> {
    return (await this.#script(scripts.REMOVE, [id, epoch, ending])) === 1;
  }

  /** It goes ahead of all that waits to be sent, so that a burst of pushes cannot cost a node its rooms. */
  async renew(kinds: readonly string[], tidies: boolean): Promise<Renewal> {
    const args = [this.run, ` ${kinds.join(' ')} `, Number(tidies)];
    const [wasHeld, more, due] = await this.#access
      .requireLink()
      .home.script<[number, number, string[]]>(scripts.RENEW, args);
    return { wasHeld: wasHeld === 1, hasMore: more === 1, due };
  }

  async retire(): Promise<void> {
    await this.#script(scripts.RETIRE, []);
  }

  save(rooms: readonly (RoomClaim & { checkpoint: string })[]): Promise<string[]> {
    return this.#script(
      scripts.SAVE,
      rooms.flatMap(({ id, epoch, checkpoint }) => [id, epoch, checkpoint]),
    );
  }

  handOver({ id, epoch }: RoomClaim, checkpoint: string): Promise<HandedOver> {
    return this.#script(scripts.HAND_OVER, [id, epoch, checkpoint]);
  }

  async reclaim({ id, epoch, founding, locked, owners }: RoomReport, isSure: boolean): Promise<Reclaimed> {
    const args = [id, epoch, Number(isSure), Number(locked), ...fieldsOf(founding), ...owners];
    const [is, elsewhere] = await this.#script<[string, string[]?]>(scripts.RECLAIM, args);
    return { is, elsewhere } as Reclaimed;
  }

  async #script<Reply>(source: string, args: Arguments): Promise<Reply> {
    return this.#access.requireLink().script(source, [this.run, ...args]);
  }
}
