import type { CloseReason } from '../../protocol/handshake.js';
import type { NodeInfo } from '../api/node.js';
import type { SharedKeys } from '../api/shared-keys.js';
import type { RoomStore } from './room-directory.js';

export interface NodeRecord extends NodeInfo {
  /** Other nodes send to this address. It changes each time the node joins, so messages from before a cut never arrive. */
  readonly address: string;
  /** Identifies the process, and stays the same when it rejoins. A node of the first release has none. */
  readonly run?: string;
  /** The id of the shard that it sends on. It has none on the first. */
  readonly shard?: string;
}

/** Who an event is for. A `prefix` is the start of a wildcard, and hears every channel whose name starts so. */
export interface Topic {
  readonly audience: 'channel' | 'prefix' | 'user' | 'session' | 'room' | 'presence' | 'all';
  readonly name: string;
}

export const topicKey = ({ audience, name }: Topic) => `${audience}:${name}`;

export interface HistoryLimits {
  /** Publications to keep. */
  size: number;
  /** Milliseconds after the last publication until all are forgotten. */
  ttl: number;
}

export interface HistoryEntry {
  /** An id for this publication that is unique in the cluster. */
  stamp: string;
  json: string;
}

export interface RecentHistory {
  /** Oldest first. */
  entries: HistoryEntry[];
  /** The number of older entries that did not fit. */
  dropped: number;
}

export interface JournalEntry {
  from: string;
  event: unknown;
}

/**
 * How long a question is kept in the journal, for sessions that cannot hear it now.
 * One for a single session is needed only until that session has answered.
 */
export type Lasting = 'forAll' | 'untilAnswered';

export interface EngineListener {
  self(): NodeInfo;
  /** An event from another node. A node with several matching topics may get it more than once. */
  onEvent(from: string, event: unknown): void;
  /** Resolves to this node's answers to a question from another node. */
  onQuestion(from: string, event: unknown): Promise<unknown[]>;
  onMessage(from: string, message: unknown): void;
  /** The list of nodes has arrived. Every message of a node that left is delivered before this. */
  onNodes(): void;
  /** This node has lost the other nodes. Its last messages may or may not have arrived. */
  onCutOff(): void;
  /** `journal` has the lasting questions that this node may have missed. It comes before any newer event. */
  onMissed(journal: JournalEntry[]): void;
  /** `emptied` says that the store has lost its data. */
  onRejoined(emptied: boolean): void;
  /** This node's events on these topics, or on any topic, may not have reached the other nodes. */
  onUnsent(topics: Topic[] | 'all'): void;
  /** Another node has vanished, and some of its events may never arrive. */
  onEventsLost(): void;
  /** Parked sessions are waiting in the store. */
  onParked(): void;
}

/** What channels keep beyond their sessions: history, and the users added with `add(uid)`. */
export interface ChannelStorage {
  /** Oldest first. If this node watches the channel, it has received the event of each entry before this resolves. */
  history(channel: string): Promise<HistoryEntry[]>;
  /** Like `history`, but reads only the newest entries that fit. Each counts as its bytes plus the channel's name. */
  recentHistory(channel: string, maxBytes: number): Promise<RecentHistory>;
  addUser(channel: string, uid: string): Promise<void>;
  removeUser(channel: string, uid: string): Promise<void>;
  usersOf(channel: string): Promise<string[]>;
  channelsOf(uid: string): Promise<string[]>;
  /** Forgets the channel's history and users. */
  destroy(channel: string): Promise<void>;
}

export type RuleKind = 'ranges' | 'patterns';

/** The block list's live rules. */
export interface BlockRules {
  /** Resolves to whether the rule is stored now. A new rule is refused when its kind already has `max` rules. */
  add(rule: string, kind: RuleKind, max: number): Promise<boolean>;
  /** Resolves to whether it was there. */
  remove(rule: string): Promise<boolean>;
  all(): Promise<string[]>;
}

/** What nodes store about sessions. A `move` is a unique id, which makes a call safe to repeat after a cut. */
export interface SessionStore {
  /** Resolves to the side that called this first for the move. That side has the session. */
  decide<Side extends string>(move: string, side: Side): Promise<Side>;
  forget(move: string): Promise<void>;
  park(move: string, parcel: string): Promise<void>;
  /** Reads the oldest parked parcel, and leaves it there. */
  nextParked(): Promise<string | undefined>;
  /** Resolves to true on exactly one node. */
  takeParked(move: string, parcel: string): Promise<boolean>;
  rememberKick(token: string, closeReason: CloseReason, ms: number): void;
  kickOf(token: string): Promise<CloseReason | undefined>;
}

/** The part of an engine that only a cluster has. */
export interface Bus {
  readonly keys: SharedKeys;
  readonly store: SessionStore;
  readonly rooms: RoomStore;
  /** The number of characters that are waiting to go to the other nodes. */
  readonly backlog: number;
  /** False while this node is cut off, and until it has applied the changes that it missed. */
  readonly caughtUp: boolean;
  /** True while a node has vanished and it is not yet known whether its last events are lost. */
  readonly missesNode: boolean;
  /** With shards, only each node's own messages keep their order, unless `sync` or `keepOrder` asks for more. */
  readonly isSharded: boolean;
  /** The store's time up to which this node is known to have received everything. */
  readonly heardAt: number;
  /** Takes JSON text. Messages and events from one node arrive in the order sent, unless a side is cut off. */
  send(address: string, message: string): void;
  /** Call it before `send`. The topic's readers get what this node has sent so far before what that node sends next. */
  keepOrder(address: string, topic: Topic): void;
  /**
   * Resolves once this node has received all that any node had sent before the message that is being handled now.
   * Without shards that is so already, and it returns `undefined`.
   */
  sync(): Promise<unknown> | undefined;
  /** Waits until this node has received everything sent so far. Resolves to a text that changes with every event. */
  position(): Promise<string>;
  /** Returns a promise if much data is waiting to go to other nodes. It resolves when that data has been sent. */
  congestion(): Promise<unknown> | undefined;
  /** Tells the other nodes of a change in `self()`. */
  announce(): Promise<void>;
  /** Reads the lasting questions from the store's time `since` on. */
  journal(since: number): Promise<JournalEntry[]>;
}

/** Everything that may involve another node: the registry, events by topic, and storage. */
export interface Engine {
  readonly storage: ChannelStorage;
  readonly blockRules: BlockRules;
  /** Not set when there can be no other node. */
  readonly bus: Bus | undefined;
  readonly address: string;
  /** False while the other nodes cannot be reached. */
  readonly connected: boolean;
  /** While this node is cut off, this is the last list that it received. */
  readonly nodes: readonly NodeRecord[];
  start(listener: EngineListener): Promise<void>;
  stop(): Promise<void>;
  /** Calls are counted. The node receives a topic until `unwatch` was called as often as `watch`. */
  watch(topic: Topic): void;
  unwatch(topic: Topic): void;
  /** Resolves once every `watch` so far is in force, or this node is cut off. */
  watching(): Promise<void> | undefined;
  /** Tells the other nodes that watch the event's topic, and adds `entry` to that channel's history. */
  tell(event: Topic, keep?: { entry: HistoryEntry; limits: HistoryLimits }): void;
  /** Gathers the answers of the other nodes that watch the event's topic. A node that is cut off gets a `lasting` one later. */
  ask(event: Topic, lasting?: Lasting): Promise<unknown[]>;
}
