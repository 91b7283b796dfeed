import { RpcError } from '../../protocol/errors.js';
import type { RoomEnding } from '../../protocol/rooms.js';
import type { Push } from '../encoding/push.js';
import { GameSeat } from './game-objects.js';
import type { HeldSeat, Holder } from './holder.js';
import type { LiveRoom } from './room.js';
import type { Viewer } from './state/tracker.js';

export const LEFT: RoomEnding = { reason: 'LEFT', message: 'The player left the room' };

/** A seat belongs to a user, or to a session that has none. */
export const ownerOf = ({ id, uid }: { id: string; uid: string | undefined }) =>
  uid === undefined ? `session:${id}` : `user:${uid}`;

/** One seat, as the daemon keeps it. The game gets `forGame`. */
export class LiveSeat {
  readonly id: string;
  readonly room: LiveRoom;
  readonly forGame = new GameSeat(this);
  owner: string;
  uid: string | undefined;
  /** The secret with which a client takes the seat again after a lost session. */
  key = '';
  phase: 'joining' | 'seated' | 'leaving' | 'left' = 'joining';
  holder: Holder | undefined;
  viewer: Viewer | undefined;
  online = true;
  /** When the seat went offline, in the room's time. */
  offlineSince = 0;
  input: unknown;
  inputNumber = 0;
  /** The number of the input that the latest tick had. */
  inputSeen = 0;
  /** The player's state while it is not in `room.players`: during `onJoin` and `onLeave`. */
  loosePlayer: object = {};
  /** What `onJoin` has sent to this seat. */
  earlyPushes: Push[] = [];
  /** Set when `onJoin` kicks its own seat. */
  refusal: RoomEnding | undefined;

  constructor(room: LiveRoom, id: string, owner: string, uid: string | undefined) {
    this.room = room;
    this.id = id;
    this.owner = owner;
    this.uid = uid;
  }

  get isInRoom(): boolean {
    return this.phase === 'seated' || this.phase === 'leaving';
  }

  /** What a holder does has no effect once the seat has another holder. */
  giveTo(holder: Holder): void {
    const { room } = this;
    const ifHeld =
      <Given extends unknown[]>(act: (...given: Given) => void) =>
      (...given: Given) => {
        if (this.holder === holder) act(...given);
      };
    const held: HeldSeat = {
      get ticks() {
        return room.kind.tickRate > 0;
      },
      setOnline: ifHeld((online) => room.seats.setOnline(this, online)),
      takeInput: (number, input, emptyTables) => {
        if (this.holder === holder) this.#takeInput(number, input, emptyTables);
      },
      askForWhole: ifHeld(() => room.sender.sendWhole(this)),
      leave: ifHeld(() => room.seats.release(this, LEFT)),
      vacate: ifHeld((mayReturn) => room.seats.vacate(this, mayReturn)),
      onUser: ifHeld((uid) => room.seats.onUser(this, uid)),
    };
    this.holder = holder;
    this.input = undefined;
    this.inputNumber = this.inputSeen = 0;
    holder.onSeated(held);
  }

  #takeInput(number: number, input: unknown, emptyTables: boolean): void {
    const { checkInput, name } = this.room.kind;
    if (!checkInput) throw new RpcError('INVALID_INPUT', `The room "${name}" has no input schema`);
    this.input = checkInput(input, emptyTables);
    this.inputNumber = number;
  }
}
