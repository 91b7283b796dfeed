import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RpcError } from '../../../protocol/errors.js';
import type { RoomEndReason } from '../../../protocol/rooms.js';
import type { Client } from '../../../sdk-ts/node.js';
import type { Room } from '../../../sdk-ts/rooms/room.js';
import { type ErrorCounts, Failures } from './failures.js';
import { type Figures, type Latency, Tally } from './tally.js';
import { forClient, withRandomNumbers } from './template.js';
import { Traffic } from './traffic.js';

const JOINING_AT_ONCE = 50;
const CHECK_MS = 20;
/** A player keeps its random numbers this long, as a person holds a key. */
const STEER_MS = 1000;
/** A room that takes no input must not fill this process's memory. */
const MAX_UNSEEN = 256;

/** Times are milliseconds. */
export interface RoomPlan {
  room: string;
  params: string | undefined;
  input: string | undefined;
  /** How many inputs each player sends in a second. */
  inputRate: number;
  warmup: number;
  duration: number;
}

export interface RoomOutcome {
  seconds: number;
  /** How many players had a seat at the end, and in how many rooms. */
  players: number;
  rooms: number;
  joins: { count: number; latency: Latency | null };
  inputs: Figures & { sent: number };
  ticks: Figures;
  perPlayer: { patchesPerSecond: number; bytesPerSecond: number };
  wholeStates: number;
  /** How often a player lost its seat, by reason. */
  ended: Partial<Record<RoomEndReason, number>>;
  errors: ErrorCounts;
  disconnects: number;
}

/** Players in rooms, from their joins to the end of the measured time. The warm-up starts when all have a seat. */
export class RoomRun {
  readonly traffic = new Traffic(() => this.#isMeasured(performance.now()));
  readonly joins = new Tally();
  readonly inputs = new Tally();
  readonly ticks = new Tally();
  readonly failures = new Failures();
  /** The rooms in which a player sits now, each with the time of its join. */
  readonly seated = new Map<Room, number>();
  /** When the measured time starts and ends. */
  start = Infinity;
  end = Infinity;
  readonly #plan: RoomPlan;
  readonly #ended: RoomOutcome['ended'] = {};
  readonly #stopped = new AbortController();
  #joining = 0;
  #sent = 0;
  #disconnects = 0;
  /** The measured time, summed over the seats that are no longer taken. */
  #seatedMs = 0;

  constructor(plan: RoomPlan) {
    this.#plan = plan;
    // Each join that is on its way listens to this signal.
    setMaxListeners(0, this.#stopped.signal);
  }

  async perform(clients: Client[]): Promise<RoomOutcome> {
    for (const client of clients)
      client
        .on('disconnected', () => this.#disconnects++)
        .on('error', (error) => this.failures.add(error as RpcError));
    const waiting = clients.entries();
    const joinInTurn = async () => {
      for (const [index, client] of waiting) await this.#join(client, index + 1);
    };
    await Promise.all(Array.from({ length: JOINING_AT_ONCE }, joinInTurn));
    this.start = performance.now() + this.#plan.warmup;
    this.end = Math.min(this.end, this.start + this.#plan.duration);
    while (performance.now() < this.end && this.seated.size + this.#joining > 0) await sleep(CHECK_MS);
    this.stop();
    const outcome = this.#outcome();
    // The seats would otherwise be kept for the room's `hold`.
    await Promise.race([
      Promise.all([...this.seated.keys()].map((room) => room.leave())),
      sleep(1000, 0, { ref: false }),
    ]);
    return outcome;
  }

  /** Ends the run early, with the figures so far. */
  stop(): void {
    this.end = Math.min(this.end, performance.now());
    this.#stopped.abort();
  }

  #isMeasured(time: number): boolean {
    return time >= this.start && time <= this.end;
  }

  async #join(client: Client, number: number): Promise<void> {
    const { room: kind, params, input } = this.#plan;
    const began = performance.now();
    if (began >= this.end) return;
    this.#joining++;
    try {
      const given: unknown = params && JSON.parse(forClient(params, number));
      const room = await client.rooms(kind).join(given, { signal: this.#stopped.signal });
      this.joins.add(began);
      this.seated.set(room, performance.now());
      this.#timeTicks(room);
      if (input !== undefined) this.#steer(room, forClient(input, number));
      room.on('ended', ({ reason }) => {
        if (this.#stopped.signal.aborted) return;
        this.#ended[reason] = (this.#ended[reason] ?? 0) + 1;
        this.#seatedMs += this.#measuredMsOf(room);
        this.seated.delete(room);
        // After a match, a player starts another, so the load stays the same.
        if (reason === 'ENDED') void this.#join(client, number);
      });
    } catch (error) {
      if (!this.#stopped.signal.aborted) this.failures.add(error as RpcError);
    } finally {
      this.#joining--;
    }
  }

  #timeTicks(room: Room): void {
    let last = { tick: room.tick, at: NaN };
    room.onChange(() => {
      if (room.tick === last.tick) return;
      const at = performance.now();
      if (this.#isMeasured(at) && last.at > 0) this.ticks.add(last.at);
      last = { tick: room.tick, at };
    });
  }

  /** An input that a newer one has replaced counts as seen together with that one. */
  #steer(room: Room, json: string): void {
    const unseen: { number: number; at: number }[] = [];
    room.onChange(() => {
      while (unseen[0] && unseen[0].number <= room.inputSeen) this.inputs.add(unseen.shift()!.at);
    });
    const interval = 1000 / this.#plan.inputRate;
    let [input, changeAt]: [unknown, number] = [undefined, 0];
    let slot = performance.now();
    const send = () => {
      const at = performance.now();
      if (room.ended || at > this.end) return;
      if (at >= changeAt) [input, changeAt] = [JSON.parse(withRandomNumbers(json)) as unknown, at + STEER_MS];
      const number = room.input(input);
      if (this.#isMeasured(at)) this.#sent++;
      if (this.#isMeasured(at) && unseen.length < MAX_UNSEEN) unseen.push({ number, at });
      slot = Math.max(slot + interval, at - interval);
      plan();
    };
    // Each input leaves at a random moment of its interval. In step with the tick, all would wait equally long for it.
    const plan = () =>
      setTimeout(send, Math.max(slot + Math.random() * interval - performance.now(), 1)).unref();
    plan();
  }

  #measuredMsOf(room: Room): number {
    const from = Math.max(this.seated.get(room)!, this.start);
    return Math.max(Math.min(performance.now(), this.end) - from, 0);
  }

  #outcome(): RoomOutcome {
    const { start, end, traffic } = this;
    const seated = [...this.seated.keys()];
    const seatedMs = seated.reduce((sum, room) => sum + this.#measuredMsOf(room), this.#seatedMs);
    const perPlayer = (count: number) => (seatedMs > 0 ? Math.round((count / seatedMs) * 10_000) / 10 : 0);
    return {
      seconds: Math.max(Math.round(end - start), 0) / 1000,
      players: seated.length,
      rooms: new Set(seated.map(({ id }) => id)).size,
      joins: { count: this.joins.count, latency: this.joins.figures(start, end).latency },
      inputs: { ...this.inputs.figures(start, end), sent: this.#sent },
      ticks: this.ticks.figures(start, end),
      perPlayer: { patchesPerSecond: perPlayer(traffic.patches), bytesPerSecond: perPlayer(traffic.bytes) },
      wholeStates: traffic.wholeStates,
      ended: { ...this.#ended },
      errors: this.failures.byName(),
      disconnects: this.#disconnects,
    };
  }
}
