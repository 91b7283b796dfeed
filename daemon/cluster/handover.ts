import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError } from '../../protocol/errors.js';
import type { CloseReason, ResumeClaim } from '../../protocol/handshake.js';
import { shuttingDown, staleAttempt } from '../base/common-errors.js';
import { sessionIdOf } from '../base/tokens.js';
import { type NodeRecord, type Topic, topicKey } from '../engine/engine.js';
import type { ClientSession } from '../session/client-session.js';
import type { Parking } from './parking.js';
import type { Message } from './peers.js';
import { Recording } from './recording.js';
import { topicsOf } from './snapshots.js';
import type { Transfer, TransferParts, Transfers } from './transfers.js';

const RETRY_MS = 20;
/** While more than this is waiting to go to other nodes, no further session is sent. */
const MAX_BACKLOG_CHARS = 16 * 1024 * 1024;

type Ticket = Pick<ResumeClaim, 'token' | 'attempt'>;

interface Claim extends Ticket {
  /** The keys of the topics that the claimant hears and records, and of the dialects that it has. */
  watching: string[];
  dialects: string[];
  /** The claimant lets Redis decide the move. The first release does not. */
  decides?: boolean;
}

type Verdict =
  | { is: 'elsewhere' | 'invalid' | 'stale' }
  | { is: 'early'; topics: Topic[]; busy: boolean }
  | ({ is: 'yours' } & Transfer);

/**
 * Moves a session from the node that holds it to one that claims it. The holder alone decides, so one claim wins.
 *
 * The claimant first listens to all of the session's topics and records what comes. The holder then lets go, and says
 * how far it had got with each node's events. The claimant plays the recorded ones beyond that, so none is lost or repeated.
 */
export class Handover {
  readonly #parts: TransferParts;
  readonly #transfers: Transfers;
  readonly #parking: Parking;
  readonly #claiming = new Map<string, Promise<unknown>>();

  constructor(parts: TransferParts, transfers: Transfers, parking: Parking) {
    this.#parts = parts;
    this.#transfers = transfers;
    this.#parking = parking;
    parts.peers.on<Message & { body: Claim }>('claim', ({ id, body }, from) => {
      const judge = () =>
        this.#judge(body, from, (value) => parts.peers.send(from, { kind: 'result', id, value }));
      // The events from before the claimant's recording must be carried out here, whichever shard brings them.
      const synced = body.watching.length > 0 ? parts.bus.sync() : undefined;
      if (!synced) return judge();
      // If this node is cut off meanwhile, the claimant sees it leave, and looks again.
      synced
        .then(judge, () => undefined)
        .catch((err: unknown) => parts.log.error({ err }, 'Failed to hand a session over'));
    });
  }

  /** Brings a session to this node. Resolves to the session, to the reason why it was kicked, or to `undefined`. */
  async fetch(ticket: Ticket, holder?: NodeRecord): Promise<ClientSession | CloseReason | undefined> {
    const id = sessionIdOf(ticket.token);
    this.#transfers.activity.begin();
    const run = () => this.#fetch(id, ticket, holder);
    const fetching = (this.#claiming.get(id) ?? Promise.resolve()).then(run, run);
    this.#claiming.set(id, fetching);
    try {
      return await fetching;
    } finally {
      if (this.#claiming.get(id) === fetching) this.#claiming.delete(id);
      this.#transfers.activity.end();
    }
  }

  /** Disconnects the session and ends its streams. Returns whether it can move now. */
  prepare(session: ClientSession): boolean {
    const { sessions, hooks } = this.#parts;
    sessions.disconnect(session);
    session.prepareToMove(
      new RpcError('UNAVAILABLE', 'The session moved to another node, and streams do not move'),
    );
    return session.isHere && session.isSettled && !hooks.settled(session);
  }

  /** This node is about to stop, and the clients that go on elsewhere must not wait for its replies. */
  abortRunning(error: RpcError): void {
    for (const session of [...this.#transfers.departed, ...this.#parts.sessions.all()])
      if (session.canResume) session.abortCalls(error);
  }

  #judge(
    { token, attempt, watching, dialects, decides = false }: Claim,
    address: string,
    answer: (verdict: Verdict) => void,
  ): void {
    const { sessions, memberIndex, bus } = this.#parts;
    const session = sessions.claimedBy(token);
    if (!session) return answer({ is: sessions.get(sessionIdOf(token)) ? 'invalid' : 'elsewhere' });
    if (attempt <= session.attempt) return answer({ is: 'stale' });
    const busy = !this.prepare(session) || this.#transfers.isClosed || bus.backlog > MAX_BACKLOG_CHARS;
    const topics = topicsOf(session, memberIndex);
    const heard = new Set(watching);
    if (busy || !topics.every((topic) => heard.has(topicKey(topic))))
      return answer({ is: 'early', topics, busy: busy && heard.size > 0 });
    this.#transfers.send(session, { address, dialects, decides }, (transfer) =>
      answer({ is: 'yours', ...transfer }),
    );
  }

  async #fetch(
    id: string,
    ticket: Ticket,
    known: NodeRecord | undefined,
  ): Promise<ClientSession | CloseReason | undefined> {
    const { sessions, bus, engine, config } = this.#parts;
    let holder = known;
    let topics: Topic[] = [];
    try {
      for (const deadline = performance.now() + config.handshakeTimeout; performance.now() < deadline;) {
        if (sessions.get(id)) return sessions.claimedBy(ticket.token);
        if (this.#transfers.isClosed) throw shuttingDown();
        holder ??= await this.#locate(id);
        if (holder?.address === engine.address) {
          holder = undefined;
          continue;
        }
        if (!holder) {
          // The client may be here before this node has heard of the parked sessions.
          await this.#parking.adopt();
          return sessions.claimedBy(ticket.token) ?? (await bus.store.kickOf(ticket.token));
        }
        const verdict = await this.#claim(holder, ticket, topics);
        if (verdict.is === 'invalid') return undefined;
        if (verdict.is === 'stale') throw staleAttempt();
        if (verdict.is !== 'early') {
          holder = undefined;
          continue;
        }
        for (const topic of verdict.topics) engine.watch(topic);
        for (const topic of topics) engine.unwatch(topic);
        topics = verdict.topics;
        await Promise.all([engine.watching(), verdict.busy && sleep(RETRY_MS)]);
      }
      throw new RpcError('UNAVAILABLE', 'The session is still busy on another node');
    } finally {
      for (const topic of topics) engine.unwatch(topic);
    }
  }

  async #locate(id: string): Promise<NodeRecord | undefined> {
    const addresses = await this.#parts.relay.ask({ audience: 'session', name: id }, { do: 'locate' });
    return this.#parts.engine.nodes.find(({ address }) => addresses.includes(address));
  }

  /** The verdict is handled the moment that it arrives, because the holder's next message asks about it. */
  async #claim(node: NodeRecord, { token, attempt }: Ticket, topics: Topic[]): Promise<Verdict> {
    const { peers, dialects, engine } = this.#parts;
    if (!engine.nodes.some(({ address }) => address === node.address)) return { is: 'elsewhere' };
    const recording = new Recording(topics, this.#parts);
    const claim: Claim = {
      token,
      attempt,
      watching: topics.map(topicKey),
      dialects: dialects.keys(),
      decides: true,
    };
    const conclude = async (verdict: Verdict) => {
      if (verdict.is === 'yours') await this.#transfers.receive(verdict, node, recording);
      return verdict;
    };
    try {
      return await new Promise<Verdict>((resolve, reject) => {
        const onVerdict = (verdict: Verdict) => resolve(conclude(verdict));
        peers.begin('claim', `"body":${JSON.stringify(claim)}`, { node, resolve: onVerdict, reject });
      });
    } catch (error) {
      // The holder is gone, and looking again tells whether another node has the session.
      if (error instanceof RpcError && error.error === 'OUTCOME_UNKNOWN') return { is: 'elsewhere' };
      throw error;
    } finally {
      recording.finish();
    }
  }
}
