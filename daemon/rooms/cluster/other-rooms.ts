import { errorFromBody } from '../../../protocol/errors.js';
import { ROOM_PUSH } from '../../../protocol/rooms.js';
import { copyValue, writeValue } from '../../../protocol/values.js';
import type { Call } from '../../calls/call.js';
import type { OutboundCalls } from '../../cluster/outbound-calls.js';
import type { Peers } from '../../cluster/peers.js';
import { Push } from '../../encoding/push.js';
import type { Engine, NodeRecord } from '../../engine/engine.js';
import type { RoomPlace } from '../../engine/room-directory.js';
import { stateOf } from '../../session/session-data.js';
import type { OtherNodes } from '../access.js';
import type { Applicant, RoomAnswer, RoomRequest } from '../desk.js';
import { NoSpace, elsewhere } from '../errors.js';
import type { HeldSeat, Holder } from '../holder.js';
import {
  type AnswerBody,
  ROOM_REQUEST,
  type RequestBody,
  SEAT_NOTICE,
  type SeatAction,
  type StreamEvent,
  type StreamItem,
  convertWhole,
  fromBase64,
  topicOf,
} from './messages.js';

export interface OtherRoomsParts {
  readonly engine: Engine;
  readonly peers: Peers;
  readonly outbound: OutboundCalls;
}

/** This node's sessions in one room of one other node. */
interface Following {
  readonly node: NodeRecord;
  readonly roomId: string;
  /** Those that wait for a seat, by ticket. */
  readonly applicants: Map<string, Applicant>;
  readonly lines: Map<number, { holder: Holder; inputSeen: number }>;
  count: number;
}

const keyOf = (address: string, roomId: string) => `${address} ${roomId}`;

/** Joins this node's sessions to the rooms of other nodes. Whenever something may be lost, a session asks for its seat again. */
export class OtherRooms implements OtherNodes {
  readonly run: string;
  readonly #parts: OtherRoomsParts;
  readonly #following = new Map<string, Following>();
  #byRun: Map<string | undefined, NodeRecord> | undefined;
  #lastTicket = 0;

  constructor(parts: OtherRoomsParts, run: string) {
    this.#parts = parts;
    this.run = run;
  }

  async ask({ id, run }: RoomPlace, request: RoomRequest, applicant?: Applicant): Promise<RoomAnswer> {
    const { engine, peers } = this.#parts;
    const node = this.#nodeOf(run);
    const ticket = `${this.run} ${++this.#lastTicket}`;
    const following = applicant && this.#follow(node, id);
    following?.applicants.set(ticket, applicant!);
    try {
      await engine.watching();
      const body: RequestBody = { id, request, ticket, session: applicant && stateOf(applicant.session) };
      const { error, noSpace, ...answer } = await new Promise<AnswerBody>((resolve, reject) => {
        const exchange = { node: this.#nodeOf(run), resolve, reject: () => reject(elsewhere()) };
        if (exchange.node.address !== node.address) throw elsewhere();
        peers.begin(ROOM_REQUEST, `"body":${writeValue(body)}`, exchange);
      });
      if (error)
        throw noSpace
          ? new NoSpace(error.error, error.message, error)
          : errorFromBody({ ...error, ran: 'no' }, '');
      return answer;
    } finally {
      following?.applicants.delete(ticket);
      if (following) this.#tidy(following);
    }
  }

  async forward(run: string, call: Call): Promise<unknown> {
    return this.#parts.outbound.send(call, this.#nodeOf(run));
  }

  onEvent(from: string, { name, count, items }: StreamEvent): void {
    const following = this.#following.get(keyOf(from, name));
    if (!following) return;
    if (count !== following.count + 1) this.#lose(following, true);
    following.count = count;
    for (const item of items) this.#take(following, item);
    this.#tidy(following);
  }

  /** The sessions in rooms of nodes other than those `present` look for their seats again. */
  keepOnly(present: ReadonlySet<string>): void {
    this.#byRun = undefined;
    for (const following of this.#following.values()) {
      if (present.has(following.node.address)) continue;
      this.#lose(following, false);
      this.#tidy(following);
    }
  }

  #take(following: Following, item: StreamItem): void {
    const { lines, applicants } = following;
    if (item.is === 'patch') return this.#takePatch(following, item);
    if (item.is === 'push') {
      const push = new Push(ROOM_PUSH, item.json);
      return item.lines.forEach((line) => lines.get(line)?.holder.onPush(push));
    }
    if (item.is === 'seated') {
      const applicant = applicants.get(item.ticket);
      if (applicant) lines.set(item.line, { holder: applicant.holder, inputSeen: 0 });
      return applicant?.holder.onSeated(this.#seatAt(following, item.line, applicant), item.info);
    }
    const own = lines.get(item.line);
    if (!own) return;
    if (item.is === 'stale') return own.holder.onStale();
    if (item.is === 'whole') {
      own.inputSeen = item.whole.inputSeen;
      return own.holder.onWhole(convertWhole(item.whole, fromBase64));
    }
    lines.delete(item.line);
    if (item.is === 'ended')
      own.holder.onEnded(item.ending, item.last && convertWhole(item.last, fromBase64));
    else own.holder.onMoved();
  }

  #takePatch({ lines }: Following, item: Extract<StreamItem, { is: 'patch' }>): void {
    const update = { tick: item.tick, shared: fromBase64(item.shared) };
    const parts = new Map<number, string>();
    for (const [line, inputSeen, bytes] of item.own) {
      const own = lines.get(line);
      if (own) own.inputSeen = inputSeen;
      if (own && bytes) parts.set(line, fromBase64(bytes));
    }
    for (const [line, { holder, inputSeen }] of lines)
      if (holder.takesPatches) holder.onPatch(update, inputSeen, update.shared + (parts.get(line) ?? ''));
  }

  #seatAt(following: Following, line: number, { inputCheck }: Applicant): HeldSeat {
    const tell = (action: SeatAction) => this.#tell(following, line, action);
    return {
      setOnline: (online) => tell({ do: 'online', online }),
      askForWhole: () => tell({ do: 'whole' }),
      takeInput: (number, input, emptyTables) => {
        // The client hears of a wrong input from this node. A conversion may change the value, so it gets a copy.
        const check = inputCheck?.();
        check?.(check.converts ? copyValue(input) : input, emptyTables);
        tell({ do: 'input', number, input, emptyTables: emptyTables || undefined });
      },
      letGo: (why) => {
        if (following.lines.delete(line)) tell({ do: 'letGo', why });
        this.#tidy(following);
      },
    };
  }

  #tell({ node }: Following, line: number, action: SeatAction): void {
    this.#parts.peers.send(node.address, { kind: SEAT_NOTICE, id: 0, line, ...action });
  }

  #lose(following: Following, isReachable: boolean): void {
    const lines = [...following.lines];
    following.lines.clear();
    for (const [line, { holder }] of lines) {
      if (isReachable) this.#tell(following, line, { do: 'letGo', why: 'moving' });
      holder.onMoved();
    }
  }

  #follow(node: NodeRecord, roomId: string): Following {
    let following = this.#following.get(keyOf(node.address, roomId));
    if (following) return following;
    following = { node, roomId, applicants: new Map(), lines: new Map(), count: 0 };
    this.#following.set(keyOf(node.address, roomId), following);
    this.#parts.engine.watch(topicOf(roomId));
    return following;
  }

  #tidy(following: Following): void {
    const key = keyOf(following.node.address, following.roomId);
    if (following.applicants.size + following.lines.size > 0 || this.#following.get(key) !== following)
      return;
    this.#following.delete(key);
    this.#parts.engine.unwatch(topicOf(following.roomId));
  }

  #nodeOf(run: string): NodeRecord {
    const { engine } = this.#parts;
    const node =
      engine.connected && (this.#byRun ??= new Map(engine.nodes.map((each) => [each.run, each]))).get(run);
    if (!node) throw elsewhere();
    return node;
  }
}
