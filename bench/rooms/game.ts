// The games that every contender plays. They are seeded, so all make the same moves.

export interface Spot {
  x: number;
  y: number;
}

export interface Unit extends Spot {
  angle: number;
  hp: number;
  score: number;
  team: number;
  alive: boolean;
  name: string;
}

/** Colyseus fits a range into 16 or 8 bits, so these are the ranges that give it our steps. */
export const UNIT_STEP = 1 / 16;
export const UNIT_RANGE = 65535 * UNIT_STEP;
export const ANGLE_STEP = (2 * Math.PI) / 256;
export const SCENE_STEP = 0.1;
export const SCENE_RANGE = 65535 * SCENE_STEP;

export const TICK_RATE = 20;
export const SEATS = 4;
const PICKUPS = 50;
const MOVING_PICKUPS = 10;
const SCENE_SIDE = 1000;
/** The most that anything moves along one axis in a tick. */
const STRIDE = 5;

export type Random = () => number;

export function randomFrom(seed: number): Random {
  let state = seed;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 4) / 2 ** 28;
  };
}

/** It is as long as the id of a session in Colyseus. */
export const keyOf = (index: number) => `u${String(index).padStart(8, '0')}`;

export function newUnit(index: number, side: number, random: Random): Unit {
  const [x, y, angle] = [random() * side, random() * side, random() * 6];
  return { x, y, angle, hp: 100, score: 0, team: index % 4, alive: true, name: `unit ${index}` };
}

function move(spot: Spot, dx: number, dy: number, side: number): void {
  spot.x = Math.min(side, Math.max(0, spot.x + dx * STRIDE));
  spot.y = Math.min(side, Math.max(0, spot.y + dy * STRIDE));
}

/** Moves one unit of each `every`. A quarter of those also turn, and a tenth are hit. */
export function stepUnits(units: Unit[], every: number, side: number, random: Random): void {
  for (let first = 0; first < units.length; first += every) {
    const unit = units[first + Math.floor(random() * every)]!;
    move(unit, random() * 2 - 1, random() * 2 - 1, side);
    if (random() < 0.25) unit.angle = random() * 6;
    if (random() < 0.1) unit.hp = unit.hp <= 10 ? 100 : unit.hp - 10;
  }
}

export interface Input {
  dx: number;
  dy: number;
}

/** The arena: 50 pickups, of which 10 move, and players who walk as their input says. */
export class Scene {
  readonly #random = randomFrom(7);
  readonly #moving: Spot[] = [];

  /** `add` puts a pickup into the state, and returns the object that the game changes from then on. */
  constructor(add: (key: string, spot: Spot) => Spot) {
    for (let index = 0; index < PICKUPS; index++) {
      const pickup = add(`p${index}`, this.newSpot());
      if (index % (PICKUPS / MOVING_PICKUPS) === 0) this.#moving.push(pickup);
    }
  }

  newSpot(): Spot {
    return { x: this.#random() * SCENE_SIDE, y: this.#random() * SCENE_SIDE };
  }

  movePickups(): void {
    for (const pickup of this.#moving)
      move(pickup, this.#random() * 2 - 1, this.#random() * 2 - 1, SCENE_SIDE);
  }

  walk(player: Spot, input: Input | undefined): void {
    if (input) move(player, input.dx, input.dy, SCENE_SIDE);
  }
}

/** Throws unless a client has the same keys as the server, and each value within half a step. */
export function assertClose(
  got: unknown,
  wanted: unknown,
  stepOf: (name: string) => number,
  path = '',
): void {
  if (typeof wanted !== 'object' || wanted === null) {
    const limit = stepOf(path.slice(path.lastIndexOf('.') + 1)) * 0.5001;
    if (got === wanted || (typeof got === 'number' && Math.abs(got - (wanted as number)) <= limit)) return;
    throw new Error(
      `A client has ${JSON.stringify(got)} at ${path}, and the server ${JSON.stringify(wanted)}`,
    );
  }
  const [ours, theirs] = [(got ?? {}) as Record<string, unknown>, wanted as Record<string, unknown>];
  for (const key of new Set([...Object.keys(ours), ...Object.keys(theirs)]))
    assertClose(ours[key], theirs[key], stepOf, `${path}.${key}`);
}
