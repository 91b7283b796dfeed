import type { Description } from '../../protocol/contract.js';
import type { Meter } from '../base/meter.js';
import {
  type ChannelRow,
  type Listing,
  MAX_ROWS,
  type SessionDetails,
  type SessionRow,
  byBacklog,
  byMembers,
  listChannels,
  listSessions,
  readSession,
} from './listings.js';
import {
  type QueueSizes,
  type RoomDetails,
  type RoomFigures,
  type RoomRow,
  byPlayers,
  listRooms,
  queueSizes,
  readRoom,
  roomFigures,
} from './room-listings.js';
import type { Runtime } from './runtime.js';
import { type Figures, type Gauges, type Measured, SAMPLE_MS, Sampler, steadyNow, sum } from './sampler.js';
import { type Absent, type Answers, type Survey, survey } from './survey.js';

export type ClusterListing<Row> = Listing<Row> & Absent;

export type FoundSession = { session: SessionDetails | undefined } & Absent;

export type FoundRoom = { room: RoomDetails | undefined } & Absent;

export type DaemonState = 'starting' | 'ready' | 'not ready' | 'draining' | 'cut off from Redis';

/** The rows of all nodes as one list, in no order. */
function joined<Row>({ answers, ...absent }: Answers<Listing<Row>>): ClusterListing<Row> {
  const all = [...answers.values()];
  return { rows: all.flatMap(({ rows }) => rows), total: sum(all.map(({ total }) => total)), ...absent };
}

function joinedSessions(answers: Answers<Listing<SessionRow>>): ClusterListing<SessionRow> {
  const { rows, ...rest } = joined(answers);
  return { rows: rows.sort(byBacklog).slice(0, MAX_ROWS), ...rest };
}

/** What an operator may see of a daemon, beyond what an app can. Every node has one, to answer the others. */
export class Inspector implements Measured {
  /** Set once the daemon listens and its services are ready. */
  started = false;
  readonly #runtime: Runtime;
  readonly #isReady: () => boolean;
  readonly #sessions: Survey<string, Listing<SessionRow>>;
  readonly #session: Survey<string, SessionDetails[]>;
  readonly #members: Survey<{ channel: string; search: string }, Listing<SessionRow>>;
  readonly #channels: Survey<string, Listing<ChannelRow>>;
  readonly #rooms: Survey<string, Listing<RoomRow>>;
  readonly #room: Survey<string, RoomDetails[]>;
  readonly #queues: Survey<null, QueueSizes>;
  readonly #figures: Survey<number, Figures>;
  #sampler: Sampler | undefined;
  #recruiting: NodeJS.Timeout | undefined;
  /** The addresses of the nodes that have been asked to count. */
  #recruited = new Set<string>();

  constructor(runtime: Runtime, isReady: () => boolean) {
    this.#runtime = runtime;
    this.#isReady = isReady;
    this.#sessions = survey(runtime, 'listSessions', (search) =>
      listSessions(runtime, runtime.sessions.all(), search),
    );
    this.#session = survey(runtime, 'readSession', (id) => readSession(runtime, id));
    this.#members = survey(runtime, 'listMembers', ({ channel, search }) =>
      listSessions(runtime, runtime.memberIndex.membersOf(channel), search),
    );
    this.#channels = survey(runtime, 'listChannels', (search) => listChannels(runtime.memberIndex, search));
    this.#rooms = survey(runtime, 'listRooms', (search) => listRooms(runtime, search));
    this.#room = survey(runtime, 'readRoom', (id) => readRoom(runtime, id));
    this.#queues = survey(runtime, 'queueSizes', () => queueSizes(runtime));
    this.#figures = survey(runtime, 'figures', (ms) => this.sampler.figures(ms));
    runtime.cluster?.peers.serve('count', () => void this.sampler);
  }

  /** The meter exists only with the option `admin`, or in a cluster. */
  get meter(): Meter {
    return this.#runtime.meter!;
  }

  /** A node begins to count when this is first used. */
  get sampler(): Sampler {
    return (this.#sampler ??= new Sampler(this));
  }

  get sentBytes(): number {
    return this.#runtime.sessions.flusher.sentBytes;
  }

  get state(): DaemonState {
    if (this.#runtime.draining) return 'draining';
    if (!this.started) return 'starting';
    if (!this.#runtime.engine.connected) return 'cut off from Redis';
    return this.#isReady() ? 'ready' : 'not ready';
  }

  /** Makes this node count, and the others as they join, since they may have no HTTP side of their own. */
  countEverywhere(): void {
    void this.sampler;
    if (this.#runtime.cluster) this.#recruiting = setInterval(() => this.#recruit(), SAMPLE_MS).unref();
  }

  stop(): void {
    clearInterval(this.#recruiting);
    this.#sampler?.stop();
  }

  gauges(): Gauges {
    const { sessions, memberIndex } = this.#runtime;
    return {
      clients: sessions.size - sessions.waitingCount,
      waiting: sessions.waitingCount,
      channels: memberIndex.size,
      pendingBytes: sessions.flusher.pendingBytes,
    };
  }

  /** Returns the full description, and ignores the option `describe`. */
  describe(): Description {
    return this.#runtime.app.describe();
  }

  /** Each node's figures for the last `ms` milliseconds, with the samples timed by this node's clock. */
  async figures(ms: number): Promise<Answers<Figures>> {
    const askedAt = steadyNow();
    const all = await this.#figures(ms);
    const answeredAt = steadyNow();
    for (const [id, figures] of all.answers) {
      // A clock is wrong only by as much as its reading lies outside the time that the question took.
      const error = figures.now - Math.min(Math.max(figures.now, askedAt), answeredAt);
      const samples = figures.samples.map((sample) => ({ ...sample, time: sample.time - error }));
      all.answers.set(id, { ...figures, samples });
    }
    return all;
  }

  async sessions(search: string): Promise<ClusterListing<SessionRow>> {
    return joinedSessions(await this.#sessions(search));
  }

  async session(id: string): Promise<FoundSession> {
    const { answers, ...absent } = await this.#session(id);
    return { session: [...answers.values()].flat()[0], ...absent };
  }

  async members(channel: string, search: string): Promise<ClusterListing<SessionRow>> {
    return joinedSessions(await this.#members({ channel, search }));
  }

  /** Each node gives only its largest, so in a cluster a small channel's count may be low until it is searched for. */
  async channels(search: string): Promise<ClusterListing<ChannelRow>> {
    const { rows, total, ...absent } = joined(await this.#channels(search));
    const sums = new Map<string, number>();
    for (const { name, members } of rows) sums.set(name, members + (sums.get(name) ?? 0));
    const merged = [...sums].map(([name, members]) => ({ name, members })).sort(byMembers);
    return { rows: merged.slice(0, MAX_ROWS), total: total - rows.length + merged.length, ...absent };
  }

  async rooms(search: string): Promise<ClusterListing<RoomRow>> {
    const { rows, ...rest } = joined(await this.#rooms(search));
    return { rows: rows.sort(byPlayers).slice(0, MAX_ROWS), ...rest };
  }

  async room(id: string): Promise<FoundRoom> {
    const { answers, ...absent } = await this.#room(id);
    return { room: [...answers.values()].flat()[0], ...absent };
  }

  async queues(): Promise<QueueSizes> {
    const { answers } = await this.#queues(null);
    const sums = new Map<string, number>();
    for (const [kind, queued] of [...answers.values()].flat()) sums.set(kind, queued + (sums.get(kind) ?? 0));
    return [...sums];
  }

  /** This node's own, for each kind. An app without rooms has none. */
  roomFigures(): RoomFigures[] {
    return roomFigures(this.#runtime);
  }

  /** Resolves to whether any node had the session. */
  async kick(sessionId: string, reason: string): Promise<boolean> {
    const { relay } = this.#runtime;
    const topic = { audience: 'session', name: sessionId } as const;
    const found = (await relay.ask(topic, { do: 'identify' })).length > 0;
    if (found) await relay.ask(topic, { do: 'kick', reason });
    return found;
  }

  #recruit(): void {
    const { engine, cluster } = this.#runtime;
    const others = engine.nodes.filter(({ address }) => address !== engine.address);
    // If this message is lost, the node begins to count when the console first asks for its figures.
    for (const node of others)
      if (!this.#recruited.has(node.address)) cluster!.peers.request(node, 'count').catch(() => undefined);
    this.#recruited = new Set(others.map(({ address }) => address));
  }
}
