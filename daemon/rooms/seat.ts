import { RpcError } from '../../protocol/errors.js';
import type { RoomEnding } from '../../protocol/rooms.js';
import { readValue } from '../../protocol/values.js';
import type { Push } from '../encoding/push.js';
import { PushLog } from './cluster/push-log.js';
import { GameSeat } from './game-objects.js';
import type { HeldSeat, Holder } from './holder.js';
import type { LiveRoom } from './room.js';
import type { Viewer } from './state/tracker.js';

export const LEFT: RoomEnding = { reason: 'LEFT', message: 'The player left the room' };
export const REPLACED: RoomEnding = { reason: 'REPLACED', message: 'The user took the seat elsewhere' };

/** A seat belongs to a user, or to a session that has none. */
export const ownerOf = ({ id, uid }: { id: string; uid: string | undefined }) =>
  uid === undefined ? `session:${id}` : `user:${uid}`;

/** One seat, as the daemon keeps it. The game gets `forGame`. */
export class LiveSeat {
  readonly id: string;
  readonly room: LiveRoom;
  readonly forGame = new GameSeat(this);
  /** Only a cluster has it, since only there can a session and its room lose each other for a moment. */
  readonly pushLog: PushLog | undefined;
  owner: string;
  uid: string | undefined;
  /** The secret with which a client takes the seat again after a lost session. */
  key = '';
  /** The session that has the seat, or had it last. */
  sessionId = '';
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
  /** The message id of the client's latest call that has run. */
  lastCall = 0;
  /** The player's state while it is not in `room.players`: during `onJoin` and `onLeave`. */
  loosePlayer: object = {};
  /** What was sent to this seat during its `onJoin`. */
  earlyPushes: Push[] = [];
  /** Set when `onJoin` kicks its own seat. */
  refusal: RoomEnding | undefined;

  constructor(room: LiveRoom, id: string, owner: string, uid: string | undefined) {
    this.room = room;
    this.id = id;
    this.owner = owner;
    this.uid = uid;
    this.pushLog = room.parts.keeper && new PushLog();
  }

  get isInRoom(): boolean {
    return this.phase === 'seated' || this.phase === 'leaving';
  }

  deliver(push: Push): void {
    this.pushLog?.add(push);
    if (this.holder && this.pushLog) this.pushLog.sentCount = this.pushLog.count;
    this.holder?.onPush(push);
  }

  /** With `pushCount`, the holder gets the pushes that came after so many. */
  giveTo(
    holder: Holder,
    sessionId: string,
    { isNew = false, pushCount }: { isNew?: boolean; pushCount?: number } = {},
  ): void {
    const { room, pushLog } = this;
    if (sessionId !== this.sessionId) [this.input, this.inputNumber, this.inputSeen] = [undefined, 0, 0];
    this.holder = holder;
    this.sessionId = sessionId;
    const missed = pushCount === undefined || !pushLog ? [] : pushLog.since(pushCount);
    const firstMissed = (pushLog?.count ?? 0) - missed.length;
    holder.onSeated(this.#heldBy(holder), {
      id: room.id,
      seatId: this.id,
      params: readValue(room.founding.params),
      key: this.key,
      life: room.life,
      lastCall: this.lastCall,
      uid: this.uid,
      isNew,
      pushCount: firstMissed,
      hasGap: firstMissed > (pushCount ?? Infinity),
    });
    if (pushLog) pushLog.sentCount = pushLog.count;
    for (const push of missed) holder.onPush(push);
  }

  /** What a holder does has no effect once the seat has another one. */
  #heldBy(holder: Holder): HeldSeat {
    const { seats, sender } = this.room;
    return {
      setOnline: (online) => this.holder === holder && seats.setOnline(this, online),
      takeInput: (number, input, emptyTables) =>
        this.holder === holder && this.#takeInput(number, input, emptyTables),
      askForWhole: () => this.holder === holder && sender.sendWhole(this),
      letGo: (why) => this.holder === holder && seats.letGo(this, why),
    };
  }

  #takeInput(number: number, input: unknown, emptyTables: boolean): void {
    const { checkInput, name, tickRate } = this.room.kind;
    if (!checkInput) throw new RpcError('INVALID_INPUT', `The room "${name}" has no input schema`);
    this.input = checkInput(input, emptyTables);
    this.inputNumber = number;
    if (tickRate > 0) return;
    // No tick would say that it has used the input.
    this.inputSeen = number;
    this.room.sender.schedule();
  }
}
