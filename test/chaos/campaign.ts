import { seededRandom } from '../support/random.js';
import { range } from '../support/waiting.js';
import { SEVERITIES, type Severity, faultsOf } from './faults.js';
import { Round } from './round.js';
import { type Aim, OPERATIONS, aimed, pickFaults, storm } from './scripts.js';
import type { World } from './world.js';

const STORM_PLAYERS = 12;

/** Plays rounds in one world, and keeps their figures and their failures. */
export class Campaign {
  readonly figures: Record<string, number> = {};
  readonly failures = [];
  readonly #world: World;
  readonly #random: () => number;

  constructor(world: World, seed: number) {
    this.#world = world;
    this.#random = seededRandom(seed);
  }

  count(name: string): number {
    return this.figures[name] ?? 0;
  }

  storm(severity: Severity, ms: number): Promise<void> {
    const round = this.#newRound(STORM_PLAYERS);
    const faults = pickFaults(round, severity);
    return this.#play(`a storm with ${faults.join(', ')}`, round, storm(faults, ms));
  }

  aim(aim: Aim): Promise<void> {
    this.#add('aimed rounds');
    return this.#play(JSON.stringify(aim), this.#newRound(2), aimed(aim));
  }

  /** Counts each operation's steps in a round without a fault. Returns every fault at every step, shuffled. */
  async listAims(): Promise<Aim[]> {
    const aims: Aim[] = [];
    const faults = (Object.keys(SEVERITIES) as Severity[])
      .flatMap((severity) => faultsOf(this.#world, severity))
      .filter((fault) => fault !== 'reload');
    for (const operation of Object.keys(OPERATIONS) as Aim['operation'][]) {
      const steps = { count: 0 };
      await this.#play(operation, this.#newRound(2), aimed({ operation, step: 0, fault: 'pause' }, steps));
      this.figures[`steps of a ${operation}`] = steps.count;
      for (const step of range(steps.count)) {
        // Half of them hit the node whose link is held, and the others hit any node.
        const node = () =>
          this.#random() < 0.5 ? undefined : Math.floor(this.#random() * this.#world.nodes.length);
        aims.push(...faults.map((fault) => ({ operation, step: step + 1, fault, node: node() })));
      }
    }
    return aims
      .map((aim) => [this.#random(), aim] as const)
      .sort(([a], [b]) => a - b)
      .map(([, aim]) => aim);
  }

  #newRound(players: number): Round {
    return new Round(this.#world, Math.floor(this.#random() * 2 ** 31), players);
  }

  async #play(title: string, round: Round, script): Promise<void> {
    const { problems, events, cuts } = await round.run(script);
    if (problems.length > 0) this.failures.push({ title, problems, events, log: this.#world.lastLogLines() });
    this.#add('rounds');
    this.#add('cuts', cuts);
    for (const { is, fault, route, ran, error } of events) {
      if (is === 'fault') this.#add(fault);
      else if (is === 'called') this.#add(route === 'shop.buy' ? 'purchases' : 'calls');
      else if (is === 'failed') this.#add(error === 'CANCELLED' ? 'cancelled' : `errors with ran: ${ran}`);
      else if (
        [
          'notified',
          'published',
          'heard',
          'gap',
          'joined',
          'set',
          'kicked',
          'stepped',
          'queued',
          'seated',
          'heardPut',
          'ticked',
          'restored',
          'unseated',
        ].includes(is)
      )
        this.#add(is);
    }
  }

  #add(name: string, count = 1): void {
    this.figures[name] = this.count(name) + count;
  }
}
