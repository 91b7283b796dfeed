import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../support/random.js';
import { createScope } from '../support/scope.js';
import { range } from '../support/waiting.js';
import { check } from './checker.js';
import { Player } from './player.js';
import { type World, eventually } from './world.js';

/** A call whose node died after its session had moved gets only its own timeout. It is cancelled after this. */
const PATIENCE_MS = 4000;
/** How long a round waits for events that are due, before it reports them as missing. */
const SETTLE_MS = 15_000;

/** The daemon sends that gap after 6 s. */
const LAST_GAP_MS = 10_000;

let rounds = 0;

/** New players play while a script inflicts faults. Then the cluster heals, and the checker reads the journal. */
export class Round {
  readonly world: World;
  readonly random: () => number;
  readonly players: Player[];
  #playing: Promise<unknown>[] = [];
  #isOver = false;

  constructor(world: World, seed: number, players: number) {
    const name = `r${++rounds}`;
    this.world = world;
    this.random = seededRandom(seed);
    this.players = range(players).map(
      (index) => new Player(world, `${name}p${index}`, seededRandom(seed + index + 1)),
    );
    for (const [index, player] of this.players.entries()) player.frontend = index % world.frontends.length;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[Math.floor(this.random() * items.length)];
  }

  /** The round waits for this work before it ends. */
  track(work: Promise<unknown>): void {
    this.#playing.push(work);
  }

  /** Each player keeps two things going until the script ends. Many players pause longer, to leave CPU for the cuts. */
  startPlaying(): void {
    const { players } = this;
    const play = async (player: Player) => {
      do await Promise.all([player.act(), sleep(this.random() * players.length ** 2 * 4)]);
      while (!this.#isOver);
    };
    for (const player of [...players, ...players]) this.track(play(player));
  }

  /** With `settleMs` 0, events that are missing are not waited for. */
  async run(script: (round: Round) => Promise<unknown>, settleMs = SETTLE_MS) {
    const { world, players } = this;
    const scope = createScope();
    const problems = () => check(world.journal.read());
    world.journal.clear();
    if (performance.now() < world.gapsDueUntil) world.journal.record('gapsDue');
    try {
      await Promise.all(players.map((player) => player.connect(scope)));
      await script(this);
      await this.#heal();
      await Promise.all(players.map((player) => player.audit()));
      await Promise.all(players.map(({ presence }) => presence.audit(players, settleMs)));
      await Promise.all(players.map(({ table }) => table.audit()));
      await Promise.all(players.map(({ queue }) => queue.audit(settleMs)));
      await world.takePurchases();
      await eventually(() => problems().every((problem) => problem.startsWith('onClose')), settleMs);
    } finally {
      this.#isOver = true;
      await world.ask('endTables').catch(() => undefined);
      await scope.end();
    }
    // A session whose move was interrupted comes back to its node a moment later, so one sweep may miss it.
    const sweep = () => world.ask('sweep').catch(() => undefined);
    await eventually(() => sweep().then(() => problems().length === 0), settleMs);
    const cuts = players.reduce((sum, player) => sum + player.cuts, 0);
    return { problems: problems(), events: world.journal.read(), cuts };
  }

  async #heal(): Promise<void> {
    const { world, players } = this;
    this.#isOver = true;
    for (const player of players) player.mendLink();
    for (const { name, isRunning, process } of world.nodes)
      if (!isRunning && process.child.exitCode > 0) world.journal.record('crashed', { node: name });
    await world.heal();
    const hadLoss = world.journal.read().some(({ is, fault }) => is === 'cutOff' || fault === 'kill');
    if (hadLoss) world.gapsDueUntil = performance.now() + LAST_GAP_MS;
    const timer = hadLoss
      ? setTimeout(() => players.forEach((player) => player.giveUp()), PATIENCE_MS)
      : undefined;
    await Promise.all(this.#playing);
    clearTimeout(timer);
    // A call to every node queues behind all that they still have to deliver.
    await world.heal();
  }
}
