// Whole servers with real clients: the bytes of the scene, and the CPU for many rooms.
import { setTimeout as sleep } from 'node:timers/promises';
import { HOST } from '../clients/connection.js';
import type { Child } from '../harness/child.js';
import { cpusToPin, pin } from '../harness/pinning.js';
import { type Rig, projectFile } from '../harness/rig.js';
import { type Remote, remote } from './asking.js';
import { type Finding, type Method, compare, inTurns, median } from './findings.js';
import { SEATS, TICK_RATE } from './game.js';
import type { PlayerOrders } from './players.js';
import type { Referee } from './referee.js';

/** A server that delivers less than this share of its patches lacks CPU, and its figures say little. */
const KEEPING_UP = 0.9;
const WARM_UP_TURNS = 3;
const LEAD_IN_SHARE = 0.25;
const SCENE_TURNS = 4;

/** For pomelod, it says what holds the pickups. */
type ServerName = 'Map' | 'record' | 'colyseus';

interface Turn {
  cpu: number;
  bytes: number;
  perSecond: number;
}

function startServer(rig: Rig, name: ServerName): Child {
  if (name === 'colyseus') return rig.node(name, 'bench/rooms/peers/server.js', []);
  const flags = ['--admin', `${HOST}:0`, '--listen', `tcp://${HOST}:0`];
  const args = ['serve', projectFile('bench/rooms/app.ts'), ...flags];
  return rig.node(`pomelod with a ${name}`, 'dist/daemon/cli/main.js', args, { env: { PICKUPS_IN: name } });
}

/** One server with full rooms. */
class Arena {
  readonly #child: Child;
  readonly #pids: number[];
  readonly #server: Remote<Referee['orders']>;
  readonly #players: Remote<PlayerOrders>;

  constructor(server: Child, players: Child) {
    this.#child = server;
    this.#pids = [server.pid, players.pid];
    this.#server = remote<Referee['orders']>(server);
    this.#players = remote<PlayerOrders>(players);
  }

  static async open(rig: Rig, name: ServerName, rooms: number, isCounted = false): Promise<Arena> {
    const server = startServer(rig, name);
    const [, theirs, ours] = await server.printed(
      /^Listening on (\d+)$|"url":"tcp:[^"]*:(\d+)".*"Listening"/,
    );
    const players = rig.node(`players of ${name}`, 'bench/rooms/players.ts', [name, (theirs ?? ours)!]);
    await players.printed(/^Ready$/);
    const arena = new Arena(server, players);
    await arena.#players('join', { count: rooms * SEATS, isCounted });
    const cpus = cpusToPin();
    if (cpus) pin(server.pid, cpus.server);
    if (cpus) pin(players.pid, cpus.generator);
    const opened = Object.keys(await arena.#server('states')).length;
    if (opened !== rooms) throw new Error(`${name} has opened ${opened} rooms, and not ${rooms}`);
    return arena;
  }

  /**
   * Plays for a while. The figures are for one patch that reached a client, since a server that falls behind
   * sends one patch for several ticks, and would seem cheaper for each tick.
   */
  async turn(seconds: number, steers: boolean): Promise<Turn> {
    const read = async () => ({
      ...(await this.#players('received')),
      cpu: this.#child.cpu(),
      at: performance.now(),
    });
    await this.#players('steer', steers);
    await this.#server('play', true);
    await sleep(seconds * LEAD_IN_SHARE * 1000);
    const before = await read();
    await sleep(seconds * 1000);
    const after = await read();
    await this.#server('play', false);
    await this.#players('steer', false);
    const patches = after.patches - before.patches;
    if (patches === 0) throw new Error('No patch came in a whole turn');
    const perSecond = (patches * 1000) / (after.at - before.at);
    return {
      cpu: (after.cpu - before.cpu) / patches,
      bytes: (after.bytes - before.bytes) / patches,
      perSecond,
    };
  }

  /** Rooms tick also while nothing moves, so a server that waits for its turn would take time from the others. */
  freeze(): this {
    for (const pid of this.#pids) process.kill(pid, 'SIGSTOP');
    return this;
  }

  async whileThawed<Result>(work: () => Promise<Result>): Promise<Result> {
    for (const pid of this.#pids) process.kill(pid, 'SIGCONT');
    const result = await work();
    this.freeze();
    return result;
  }

  /** Compares every client with the server. */
  async check(): Promise<void> {
    await this.#players('check', await this.#server('states'));
  }
}

export async function sceneBytes(rig: Rig, { seconds }: Method): Promise<Finding[]> {
  const bytesOf = async (name: ServerName) => {
    const arena = await Arena.open(rig, name, 1, true);
    const { bytes } = await arena.turn(seconds * SCENE_TURNS, false);
    await arena.check();
    return bytes * TICK_RATE;
  };
  const [ours, beside] = await Promise.all([bytesOf('record'), bytesOf('colyseus')]);
  return [{ what: 'The scene: bytes a second to a client, with all framing', ours, beside, target: 1200 }];
}

export async function wholeServer(rig: Rig, { repeat, seconds, rooms }: Method): Promise<Finding[]> {
  const arenas = [
    (await Arena.open(rig, 'Map', rooms)).freeze(),
    (await Arena.open(rig, 'colyseus', rooms)).freeze(),
    (await Arena.open(rig, 'record', rooms)).freeze(),
    (await Arena.open(rig, 'record', rooms / 10)).freeze(),
  ];
  for (const arena of arenas) await arena.whileThawed(() => arena.turn(seconds * WARM_UP_TURNS, true));
  const turns = await inTurns(
    repeat,
    arenas.map((arena) => () => arena.whileThawed(() => arena.turn(seconds, true))),
  );
  const [inMap, theirs, inRecord, fewer] = turns.map((each) => each.map(({ cpu }) => cpu * SEATS));
  const rates = turns.slice(0, -1).map((each) => each.map(({ perSecond }) => perSecond / rooms / SEATS));
  for (const arena of arenas) await arena.whileThawed(() => arena.check());
  const keptUp = rates.every((each) => median(each) >= TICK_RATE * KEEPING_UP);
  if (!keptUp)
    console.error('A server fell behind, so no target is judged. Use a quiet machine, or fewer --rooms.');
  const target = keptUp ? 0.8 : undefined;
  return [
    compare(`${rooms} rooms of ${SEATS}, with a Map: server µs for a room's tick`, inMap!, theirs!, target),
    compare('The same, with a record', inRecord!, theirs!, target),
    compare(`The same: patches a second to a client, of ${TICK_RATE}`, rates[2]!, rates[1]!),
    compare(
      `${rooms} rooms beside ${rooms / 10}: server µs for a room's tick`,
      inRecord!,
      fewer!,
      keptUp ? 1.5 : undefined,
    ),
  ];
}
