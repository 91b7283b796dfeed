import type { NodeInfo } from '../../api/node.js';
import type { Clock } from '../../base/clock.js';
import type { Bus, Topic } from '../../engine/engine.js';
import type { RoomKind } from '../kind.js';
import type { RoomHost } from '../room-host.js';
import { type GuestParts, Guests } from './guests.js';
import { RoomKeeper } from './keeper.js';
import type { StreamEvent } from './messages.js';
import { Moves } from './moves.js';
import { OtherRooms, type OtherRoomsParts } from './other-rooms.js';

export interface ClusterParts extends GuestParts, OtherRoomsParts {
  readonly bus: Bus;
  readonly self: () => NodeInfo;
}

/** What rooms have only in a cluster: a lease, checkpoints, moves, and players on other nodes. */
export class RoomCluster {
  readonly keeper: RoomKeeper;
  readonly others: OtherRooms;
  readonly #parts: ClusterParts;
  readonly #guests: Guests;
  readonly #host: () => RoomHost;

  constructor(
    parts: ClusterParts,
    app: { clock: Clock; kinds: () => ReadonlyMap<string, RoomKind> },
    host: () => RoomHost,
  ) {
    const { engine, bus, self } = parts;
    const kinds = () => (self().draining ? [] : self().roles.filter((role) => app.kinds().has(role)));
    this.#parts = parts;
    this.#host = host;
    this.keeper = new RoomKeeper({ engine, store: bus.rooms, clock: app.clock, host, kinds });
    this.others = new OtherRooms(parts, bus.rooms.run);
    this.#guests = new Guests(parts, host);
  }

  /** Whether each of this node's rooms has another node to go to. */
  get canMoveAll(): boolean {
    const roles = new Set(this.#parts.engine.nodes.flatMap(({ draining, roles }) => (draining ? [] : roles)));
    return [...this.#host().rooms.values()].every(({ kind }) => roles.has(kind.name));
  }

  /**
   * For a drain. A room that no node takes rests in Redis until one starts. Until the last time, a room that was placed
   * here just before the drain can still start, so that its players need not wait for the drain's end.
   */
  async moveRooms(isOver: () => boolean, isLastTime: boolean): Promise<void> {
    const host = this.#host();
    host.isClosed = isLastTime;
    const { bus, engine, peers } = this.#parts;
    if (
      !(await new Moves({ host, store: bus.rooms, checkpoints: this.keeper.checkpoints }, isOver).moveAll())
    )
      return;
    // A call that a node had sent before it heard of the move must be sent back before this node is gone.
    await Promise.allSettled(engine.nodes.map((node) => peers.request(node, 'ping')));
  }

  onEvent(from: string, event: Topic): void {
    this.others.onEvent(from, event as StreamEvent);
  }

  onNodes(): void {
    const present = new Set(this.#parts.engine.nodes.map(({ address }) => address));
    this.others.keepOnly(present);
    this.#guests.keepOnly(present, 'lost');
  }

  onCutOff(): void {
    this.others.keepOnly(new Set());
    this.#guests.keepOnly(new Set(), 'moving');
  }

  onUnsent(roomId?: string): void {
    this.#guests.onUnsent(roomId);
  }
}
