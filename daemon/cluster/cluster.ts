import type { RpcError } from '../../protocol/errors.js';
import type { NodePicker } from '../api/definition.js';
import type { NodeInfo } from '../api/node.js';
import type { Routes } from '../calls/routes.js';
import type { Runner } from '../calls/runner.js';
import { Evacuation } from './evacuation.js';
import { Handover } from './handover.js';
import { InboundCalls } from './inbound-calls.js';
import { OutboundCalls } from './outbound-calls.js';
import { Parking } from './parking.js';
import { Peers } from './peers.js';
import { Router } from './router.js';
import { type TransferParts, Transfers } from './transfers.js';

export interface ClusterParts extends Omit<TransferParts, 'peers'> {
  readonly routes: Routes;
  readonly runner: Runner;
  readonly pickers: ReadonlyMap<string, NodePicker>;
  readonly self: () => NodeInfo;
  readonly overloaded: () => RpcError | undefined;
}

/** What a daemon has only when there are other nodes: calls between them, and sessions that move. */
export class Cluster {
  readonly peers: Peers;
  readonly outbound: OutboundCalls;
  readonly inbound: InboundCalls;
  readonly transfers: Transfers;
  readonly parking: Parking;
  readonly handover: Handover;
  readonly evacuation: Evacuation;
  readonly #parts: ClusterParts;
  readonly #router: Router;

  constructor(parts: ClusterParts) {
    const { config, engine, bus, log, clock, sessions, memberIndex, hooks, routes, runner } = parts;
    const { relay, warnings, dialects, transactions, maxSessionBytes, self, pickers, overloaded } = parts;
    const peers = new Peers(engine, bus, log);
    const common = { relay, warnings, dialects, log, transactions, maxSessionBytes, bus, peers, sessions };
    const transferParts = {
      ...common,
      engine,
      clock,
      memberIndex,
      hooks,
      config,
      restoreRooms: parts.restoreRooms,
    };
    const hasSpace = () => !self().draining && sessions.size < config.maxClients;
    this.#parts = parts;
    this.#router = new Router(engine, self().id, self().roles, pickers);
    this.peers = peers;
    this.outbound = new OutboundCalls(this.#router, common, config.maxQueuedBytes);
    this.inbound = new InboundCalls({ ...common, routes, runner, overloaded });
    const transfers = (this.transfers = new Transfers(transferParts));
    const parking = (this.parking = new Parking(transferParts, transfers, hasSpace));
    const handover = (this.handover = new Handover(transferParts, transfers, parking));
    this.evacuation = new Evacuation(transferParts, { transfers, parking, handover }, hasSpace);
    peers.serve('ping', () => true);
  }

  onNodes(): void {
    this.#keepOnly(this.#parts.engine.nodes.map(({ address }) => address));
    this.outbound.onNodes();
  }

  /** The app is reloaded, and this node may play other roles now. */
  onReload(pickers: ClusterParts['pickers']): void {
    this.#router.reroute(this.#parts.self().roles, pickers);
  }

  onCutOff(): void {
    this.#keepOnly([]);
    this.outbound.failWaiting();
  }

  /** Tells the other nodes that this one drains. Resolves when the calls that they had already routed here have arrived. */
  async withdraw(): Promise<void> {
    const { bus, engine } = this.#parts;
    await bus.announce();
    await Promise.allSettled(engine.nodes.map((node) => this.peers.request(node, 'ping')));
  }

  #keepOnly(addresses: string[]): void {
    const present = new Set(addresses);
    this.peers.keepOnly(present);
    this.inbound.keepOnly(present);
  }
}
