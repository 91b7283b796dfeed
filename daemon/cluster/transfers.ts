import { setTimeout as sleep } from 'node:timers/promises';
import { Activity, finishesWithin } from '../base/async.js';
import { randomId } from '../base/tokens.js';
import type { Positions } from '../delivery/relay.js';
import { type UserParts, settleUser } from '../delivery/users.js';
import { gapPush } from '../encoding/push.js';
import type { Bus, NodeRecord } from '../engine/engine.js';
import type { ClientSession } from '../session/client-session.js';
import type { Peers } from './peers.js';
import { Recording } from './recording.js';
import { type Shipment, type SnapshotParts, ship, topicsOf, unship } from './snapshots.js';
import { WonMoves } from './won-moves.js';

const RETRY_MS = 100;
/** After this time without word from the claimant, the holder tries to take the session back. */
const CONFIRM_MS = 5000;
/** After a restart of Redis, the other nodes get this long to rejoin before they are asked for a session. */
const REJOIN_MS = 1000;
/** How long a node waits for the other node of a move to rejoin, before it takes that node for gone. */
const RIVAL_MS = 6000;

export interface TransferParts extends SnapshotParts, UserParts {
  readonly bus: Bus;
  readonly peers: Peers;
}

export interface Transfer {
  shipment: Shipment;
  /** How far the holder had got with each node's events. */
  positions: Positions;
  /** The id under which the move is decided. The first release neither sends nor reads it. */
  move?: string;
}

/** Ends waits early, when a drain has no more time for them. */
class Interruption {
  happened = false;
  readonly #waiting = new Set<() => void>();

  trigger(): void {
    this.happened = true;
    for (const stop of this.#waiting) stop();
  }

  /** Resolves to the result of `work`, or to `undefined` if it is interrupted. */
  race<Result>(work: Promise<Result>): Promise<Result | undefined> {
    return new Promise((resolve, reject) => {
      const stop = () => resolve(undefined);
      if (this.happened) stop();
      this.#waiting.add(stop);
      void work.then(resolve, reject).finally(() => this.#waiting.delete(stop));
    });
  }
}

/**
 * Makes sure that a session which leaves one node ends up on exactly one.
 *
 * The shipment or its confirmation can be lost on the way, so both nodes keep a copy until Redis has decided: the
 * claimant asks to have the session, and a holder that hears nothing asks to have it back. The first to ask wins.
 */
export class Transfers {
  /** Counts the moves to or from this node that are under way. */
  readonly activity = new Activity();
  readonly #parts: TransferParts;
  readonly #closing = new Interruption();
  readonly #givingUp = new Interruption();
  /** By move: whether the session has arrived here. */
  readonly #arriving = new Map<string, Promise<boolean>>();
  /** By session: resolves when it is known whether the session has left. */
  readonly #leaving = new Map<string, Promise<unknown>>();
  /** Sessions that left while calls of theirs still run here. */
  readonly #departed = new Set<ClientSession>();
  readonly #won: WonMoves;

  constructor(parts: TransferParts) {
    this.#parts = parts;
    this.#won = new WonMoves(parts.clock);
    // A claimant answers when it has decided, and a holder answers at once, so the two never wait for each other.
    parts.peers.serve<string>('arrived', (move) => this.#arriving.get(move) ?? this.#won.has(move));
    parts.clock.onTick(() =>
      this.#departed.forEach((session) => session.hasRunningCalls || this.#departed.delete(session)),
    );
  }

  get departed(): Iterable<ClientSession> {
    return this.#departed;
  }

  get isClosed(): boolean {
    return this.#closing.happened;
  }

  /** For a drain: no further session comes or goes, and those that are unconfirmed are asked back. */
  close(): void {
    this.#closing.trigger();
  }

  /** For the end of a drain: each session whose move is still undecided is put on this node, so that its hooks run. */
  giveUp(): void {
    this.close();
    this.#givingUp.trigger();
  }

  outcomeOf(sessionId: string): Promise<unknown> | undefined {
    return this.#leaving.get(sessionId);
  }

  release(leaving: ClientSession[], knownDialects: string[]): Shipment {
    for (const session of leaving) if (session.hasRunningCalls) this.#departed.add(session);
    // The gap for a vanished node comes later, and the next holder may have sent its own by then.
    if (this.#parts.bus.missesNode)
      for (const session of leaving) session.deliver(gapPush({ reason: 'cluster' }));
    return ship(leaving, knownDialects, this.#parts);
  }

  /** Takes the session off this node, and passes it to `send`. It is put back unless the claimant gets it. */
  send(
    session: ClientSession,
    claimant: { address: string; dialects: string[]; decides: boolean },
    send: (transfer: Transfer) => void,
  ): void {
    const { memberIndex, relay, engine } = this.#parts;
    const rival = engine.nodes.find(({ address }) => address === claimant.address);
    const recording = new Recording(topicsOf(session, memberIndex), this.#parts);
    const shipment = this.release([session], claimant.dialects);
    const transfer = {
      shipment,
      positions: relay.positions,
      move: claimant.decides ? randomId() : undefined,
    };
    send(transfer);
    const outcome = this.#settle(transfer, recording, async () => {
      if (await this.#confirms(claimant.address, transfer.move)) return false;
      return this.#wins('holder', rival, transfer, recording);
    });
    this.#leaving.set(session.id, outcome);
    void outcome.then(() => this.#leaving.get(session.id) === outcome && this.#leaving.delete(session.id));
  }

  /** Resolves to whether the session is on this node now. */
  receive(transfer: Transfer, holder: NodeRecord, recording: Recording): Promise<boolean> {
    const { move } = transfer;
    if (move === undefined) {
      this.#restore(transfer, 0, recording);
      return Promise.resolve(true);
    }
    // A shipment that cannot be read must fail before the holder forgets it.
    for (const spec of Object.values(transfer.shipment.dialects)) this.#parts.dialects.learn(spec);
    const arrived = this.#settle(transfer, recording, async () => {
      // An event that the holder has carried out must get here while it is still recorded, or it would be repeated.
      const synced = this.#parts.bus.sync();
      if (synced) await this.#givingUp.race(synced.catch(() => undefined));
      return !this.isClosed && this.#wins('claimant', holder, transfer, recording);
    });
    this.#arriving.set(move, arrived);
    void arrived.then(() => this.#arriving.delete(move));
    return arrived;
  }

  /** Repeats a step until Redis has answered it. Resolves to `undefined` if the drain gives up first. */
  async persist<Result>(step: () => Promise<Result>): Promise<Result | undefined> {
    while (!this.#givingUp.happened) {
      try {
        if (this.#parts.bus.caughtUp) return await this.#givingUp.race(step());
      } catch {
        // The engine logs why it is cut off.
      }
      await this.#givingUp.race(sleep(RETRY_MS));
    }
    return undefined;
  }

  /** For a session that missed events: reads its user's channels again, and then tells the client of a gap if asked. */
  async catchUp(session: ClientSession, withGap: boolean): Promise<void> {
    await settleUser(session, this.#parts).catch((err: unknown) =>
      this.#parts.log.error({ err, session: session.id }, "Failed to restore a user's channels"),
    );
    if (withGap) session.deliver(gapPush({ reason: 'cluster' }));
  }

  async #settle(transfer: Transfer, recording: Recording, isOurs: () => Promise<boolean>): Promise<boolean> {
    const began = performance.now();
    this.activity.begin();
    try {
      if (!(await isOurs())) return false;
      this.#restore(transfer, performance.now() - began, recording);
      if (transfer.move !== undefined) this.#won.add(transfer.move);
      return true;
    } catch (err) {
      this.#parts.log.error({ err }, 'Failed to restore a session that was moving');
      return false;
    } finally {
      recording.finish();
      this.activity.end();
    }
  }

  #restore({ shipment, positions }: Transfer, agedMs: number, recording: Recording): void {
    const sessions = unship(shipment, agedMs, this.#parts);
    recording.finish(sessions, positions);
    if (recording.wasInterrupted || recording.overflowed)
      for (const session of sessions) void this.catchUp(session, true);
  }

  /** The first release takes a session as soon as it arrives, so its answer to any later message confirms the move. */
  async #confirms(address: string, move: string | undefined): Promise<boolean> {
    const { engine, peers, bus } = this.#parts;
    const node = engine.nodes.find((each) => each.address === address);
    if (!node) return false;
    const answer = peers.request<boolean>(node, move ? 'arrived' : 'ping', move).catch(() => false);
    const waited = (move ? this.#closing : this.#givingUp).race(answer);
    const confirmed = (await finishesWithin(CONFIRM_MS, waited)) && (await waited) === true;
    if (confirmed && move) bus.store.forget(move).catch(() => undefined);
    return confirmed;
  }

  async #wins(
    side: 'holder' | 'claimant',
    rival: NodeRecord | undefined,
    { move, shipment }: Transfer,
    recording: Recording,
  ): Promise<boolean> {
    const { bus, relay, log } = this.#parts;
    const { id } = shipment.sessions[0]!;
    const winner = move === undefined ? side : await this.persist(() => bus.store.decide(move, side));
    if (winner === undefined)
      log.warn(
        { session: id },
        'Redis cannot say whether this session has moved; its hooks may also run on another node',
      );
    if (winner !== side) return winner === undefined;
    if (move !== undefined && !recording.wasInterrupted) return true;
    // Redis may have lost an earlier decision, and the first release makes none. So the other nodes are asked too.
    const isTaken = move === undefined ? undefined : await this.#hasWon(rival?.run, move);
    if (isTaken !== undefined) return !isTaken;
    await this.#givingUp.race(sleep(REJOIN_MS));
    const holders = await this.persist(() =>
      relay.askOthers({ audience: 'session', name: id }, { do: 'locate' }),
    );
    return !holders?.length;
  }

  /** Asks the other node of a move, which may have rejoined under a new address. `undefined` means no answer. */
  async #hasWon(run: string | undefined, move: string): Promise<boolean | undefined> {
    const { engine, peers, clock } = this.#parts;
    for (const deadline = clock.after(RIVAL_MS); clock.now < deadline && !this.#givingUp.happened;) {
      const node = engine.nodes.find((each) => each.run !== undefined && each.run === run);
      const asked = node && peers.request<boolean>(node, 'arrived', move).catch(() => undefined);
      const answer = asked && (await this.#givingUp.race(asked));
      if (answer !== undefined) return answer;
      await this.#givingUp.race(sleep(RETRY_MS));
    }
    return undefined;
  }
}
