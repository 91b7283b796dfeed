// The game's rules. They keep nothing of their own: all that they know is in the room, the dice included.
import { type Room, RpcError } from 'pomelod';
import type { Ship, State } from './app.js';

type Spot = { x: number; y: number };
type Body = Spot & { vx: number; vy: number };
type Steering = { dx: number; dy: number };
type Card = Ship['hand'][number];
type Arena = Room<{ params: { minutes: number }; state: State; player: Ship; input: Steering }>;

export const DEAL_MS = 5000;

// Lengths are in the arena's units, and times in seconds.
const RADIUS = 380;
const SHIP_RADIUS = 18;
const SPEED = 230;
const DASH_SPEED = 640;
const PICKUP_REACH = 30;
const MAGNET_REACH = 190;
const PULSE_REACH = 150;
const MINE_REACH = 34;
const READY_TIME = 3;
const RESULT_TIME = 8;
const PICKUPS = 14;
const MAX_PICKUPS = 60;
const HAND = 3;
/** Bots fill the arena up to this many ships. */
const SHIPS = 4;
/** Bots are slower than players, so that a good player wins. */
const BOT_PACE = 0.55;

const DECK: Card[] = ['dash', 'dash', 'pulse', 'pulse', 'magnet', 'shield', 'mine'];
const HUES = [190, 330, 45, 130, 270, 15, 220];
const BOT_NAMES = ['Bolt', 'Pixel', 'Gizmo'];

/** A number from 0 up to 1. */
function roll(state: State): number {
  state.seed = (Math.imul(state.seed, 1664525) + 1013904223) >>> 0;
  return state.seed / 2 ** 32;
}

const distance = (a: Spot, b: Spot) => Math.hypot(a.x - b.x, a.y - b.y);
const polar = (angle: number, length: number) => ({
  x: Math.cos(angle) * length,
  y: Math.sin(angle) * length,
});
const angleTo = (from: Spot, to: Spot) => Math.atan2(to.y - from.y, to.x - from.x);
const shipsOf = ({ players, state }: Arena) => [...Object.values(players), ...Object.values(state.bots)];
const drawCard = (state: State) => DECK[Math.floor(roll(state) * DECK.length)]!;
const newId = (state: State) => (state.nextId++).toString(36);

function launch(body: Body, angle: number, speed: number): void {
  ({ x: body.vx, y: body.vy } = polar(angle, speed));
}

function give(ship: Ship, power: Ship['power'], seconds: number): void {
  ship.power = power;
  ship.powerLeft = seconds;
}

/** A blast is state and not a push, so a player who was away does not see old ones. */
function addBlast(state: State, { x, y, hue }: Spot & { hue: number }, radius: number): void {
  state.blasts[newId(state)] = { x, y, hue, radius, age: 0 };
}

export function newArena(seed: number): State {
  const bumpers = [0, 1, 2].map((third) => ({
    ...polar(((third + 0.25) * 2 * Math.PI) / 3, 170),
    radius: 34,
  }));
  const empty = { pickups: {}, mines: {}, blasts: {}, bots: {}, result: [] };
  return { phase: 'ready', clock: READY_TIME, radius: RADIUS, bumpers, ...empty, seed, nextId: 0 };
}

/** Each ship has a colour of its own, and the colour gives its place at the start. */
function newShip(room: Arena, name: string): Ship {
  const taken = shipsOf(room).map(({ hue }) => hue);
  const hue = HUES.find((each) => !taken.includes(each)) ?? 0;
  const place = polar((HUES.indexOf(hue) * 4 * Math.PI) / HUES.length, RADIUS * 0.75);
  const hand = Array.from({ length: HAND }, () => drawCard(room.state));
  return { ...place, vx: 0, vy: 0, name, hue, score: 0, power: 'none', powerLeft: 0, hand };
}

/** A bot makes way first, so that a colour is free however many players come at once. */
export function newPlayer(room: Arena, name: string): Ship {
  dismissBots(room.state, room.seats.length + 1);
  return newShip(room, name);
}

export function deal(room: Arena): void {
  for (const { hand } of shipsOf(room)) if (hand.length < HAND) hand.push(drawCard(room.state));
}

export function play(room: Arena, ship: Ship, card: Card): void {
  const { state } = room;
  if (state.phase !== 'play') throw new RpcError('NOT_NOW', 'Wait for the match to start');
  if (!ship.hand.includes(card)) throw new RpcError('NO_SUCH_CARD', 'That card is not in your hand');
  ship.hand.splice(ship.hand.indexOf(card), 1);
  if (card === 'mine') state.mines[newId(state)] = { x: ship.x, y: ship.y, hue: ship.hue, age: 0 };
  else if (card === 'pulse') {
    addBlast(state, ship, PULSE_REACH);
    for (const other of shipsOf(room))
      if (other !== ship && distance(ship, other) < PULSE_REACH + SHIP_RADIUS) hit(state, other, ship);
  } else if (card === 'dash') {
    give(ship, 'dash', 0.6);
    launch(
      ship,
      ship.vx || ship.vy ? Math.atan2(ship.vy, ship.vx) : angleTo(ship, { x: 0, y: 0 }),
      DASH_SPEED,
    );
  } else give(ship, card, 6);
}

/** A ship that is hit spills up to five of its points, for anyone to take. */
function hit(state: State, ship: Ship, from: Spot): void {
  if (ship.power === 'shield' || ship.power === 'stunned') return;
  give(ship, 'stunned', 1.2);
  launch(ship, angleTo(from, ship), 420);
  addBlast(state, ship, 60);
  const spilled = Math.min(ship.score, 5, MAX_PICKUPS - Object.keys(state.pickups).length);
  ship.score -= spilled;
  for (let count = 0; count < spilled; count++) {
    const pickup = { x: ship.x, y: ship.y, vx: 0, vy: 0, worth: 1, age: 0 };
    launch(pickup, roll(state) * 2 * Math.PI, 200 + roll(state) * 200);
    state.pickups[newId(state)] = pickup;
  }
}

/** Moves a body, and bounces it off the wall and the bumpers. */
function move(state: State, body: Body, radius: number, dt: number): void {
  body.x += body.vx * dt;
  body.y += body.vy * dt;
  const bounce = (angle: number, depth: number, springiness: number) => {
    if (depth <= 0) return;
    const { x, y } = polar(angle, 1);
    const impact = Math.min(body.vx * x + body.vy * y, 0) * (1 + springiness);
    body.x += x * depth;
    body.y += y * depth;
    body.vx -= x * impact;
    body.vy -= y * impact;
  };
  bounce(angleTo(body, { x: 0, y: 0 }), Math.hypot(body.x, body.y) + radius - state.radius, 0.5);
  for (const bumper of state.bumpers)
    bounce(angleTo(bumper, body), bumper.radius + radius - distance(bumper, body), 1.2);
}

function fly(state: State, ship: Ship, steering: Steering | undefined, dt: number): void {
  if (ship.power !== 'none' && (ship.powerLeft -= dt) <= 0) give(ship, 'none', 0);
  const { dx, dy } = steering && ship.power !== 'stunned' ? steering : { dx: 0, dy: 0 };
  const speed = (ship.power === 'dash' ? DASH_SPEED : SPEED) / Math.max(Math.hypot(dx, dy), 1);
  const grip = (ship.power === 'dash' || ship.power === 'stunned' ? 2.5 : 7) * dt;
  ship.vx += (dx * speed - ship.vx) * grip;
  ship.vy += (dy * speed - ship.vy) * grip;
  move(state, ship, SHIP_RADIUS, dt);
}

function collide(state: State, a: Ship, b: Ship): void {
  const depth = 2 * SHIP_RADIUS - distance(a, b);
  if (depth <= 0) return;
  const { x, y } = polar(angleTo(a, b), depth / 2);
  [a.x, a.y, b.x, b.y] = [a.x - x, a.y - y, b.x + x, b.y + y];
  const [aRams, bRams] = [a.power === 'dash', b.power === 'dash'];
  if (aRams) hit(state, b, a);
  if (bRams) hit(state, a, b);
}

/** A bot heads for the best pickup, and now and then plays a card. */
function think(room: Arena, bot: Ship, dt: number): Steering {
  const { state } = room;
  const isThreatened = shipsOf(room).some((other) => other !== bot && distance(bot, other) < PULSE_REACH);
  const card = bot.hand.find((each) => each !== 'pulse' || isThreatened);
  if (card && bot.power === 'none' && roll(state) < dt / 6) play(room, bot, card);
  // Bots leave a pickup to the one that is nearest, or they would all fly in one flock.
  const isTaken = (spot: Spot) =>
    Object.values(state.bots).some((other) => distance(other, spot) < distance(bot, spot));
  const cost = (pickup: Spot & { worth: number }) =>
    distance(bot, pickup) / Math.sqrt(pickup.worth) + (isTaken(pickup) ? RADIUS : 0);
  const [goal = { x: 0, y: 0 }] = Object.values(state.pickups).sort((a, b) => cost(a) - cost(b));
  const isBlocked = state.bumpers.some((bumper) => distance(bot, bumper) < bumper.radius + SHIP_RADIUS + 8);
  const { x, y } = polar(angleTo(bot, goal) + (isBlocked ? 0.9 : 0), BOT_PACE);
  return { dx: x, dy: y };
}

function stepPickups(state: State, ships: Ship[], dt: number): void {
  for (const [id, pickup] of Object.entries(state.pickups)) {
    pickup.age += dt;
    pickup.vx *= 1 - 4 * dt;
    pickup.vy *= 1 - 4 * dt;
    // Spilled points fly for a moment before anyone can take them.
    const takers = pickup.age < 0.3 ? [] : ships.filter(({ power }) => power !== 'stunned');
    const magnet = takers.find((ship) => ship.power === 'magnet' && distance(ship, pickup) < MAGNET_REACH);
    if (magnet) launch(pickup, angleTo(pickup, magnet), 340);
    move(state, pickup, 12, dt);
    const taker = takers.find((ship) => distance(ship, pickup) < PICKUP_REACH);
    if (!taker) continue;
    taker.score += pickup.worth;
    delete state.pickups[id];
  }
  if (Object.keys(state.pickups).length >= PICKUPS || roll(state) > dt * 4) return;
  addPickup(state);
}

function addPickup(state: State): void {
  const place = polar(roll(state) * 2 * Math.PI, Math.sqrt(roll(state)) * (state.radius - 30));
  state.pickups[newId(state)] = { ...place, vx: 0, vy: 0, worth: roll(state) < 0.1 ? 5 : 1, age: 0 };
}

function stepMines(state: State, ships: Ship[], dt: number): void {
  for (const [id, mine] of Object.entries(state.mines)) {
    const victim = ships.find((ship) => ship.hue !== mine.hue && distance(ship, mine) < MINE_REACH);
    if (victim) hit(state, victim, mine);
    if (victim) addBlast(state, mine, 90);
    if (victim || (mine.age += dt) > 20) delete state.mines[id];
  }
}

const botsBeside = (players: number) => BOT_NAMES.slice(0, Math.max(SHIPS - players, 0));

function dismissBots(state: State, players: number): void {
  for (const name of Object.keys(state.bots))
    if (!botsBeside(players).includes(name)) delete state.bots[name];
}

/** After the result, the next match starts in the same room, so friends keep their code. */
function nextPhase(room: Arena): void {
  const { state } = room;
  if (state.phase === 'ready') {
    Object.assign(state, { phase: 'play', clock: room.params.minutes * 60 });
    for (let count = 0; count < PICKUPS; count++) addPickup(state);
  } else if (state.phase === 'play') {
    const result = shipsOf(room).map(({ name, hue, score }) => ({ name, hue, score }));
    result.sort((a, b) => b.score - a.score);
    Object.assign(state, { phase: 'over', clock: RESULT_TIME, result, pickups: {}, mines: {} });
  } else {
    Object.assign(state, { phase: 'ready', clock: READY_TIME, result: [] });
    for (const ship of shipsOf(room)) ship.score = 0;
  }
}

export function step(room: Arena, dt: number): void {
  const { state } = room;
  for (const name of botsBeside(room.seats.length)) state.bots[name] ??= newShip(room, name);
  if ((state.clock -= dt) <= 0) nextPhase(room);
  const isOn = state.phase === 'play';
  for (const { player, input } of room.seats) fly(state, player, input, dt);
  for (const bot of Object.values(state.bots)) fly(state, bot, isOn ? think(room, bot, dt) : undefined, dt);
  // A player who has dropped is a ghost, and loses nothing meanwhile.
  for (const { player, online } of room.seats) if (!online) give(player, 'shield', 1);
  const online = room.seats.filter((seat) => seat.online).map(({ player }) => player);
  const ships = [...online, ...Object.values(state.bots)];
  for (const [index, a] of ships.entries()) for (const b of ships.slice(index + 1)) collide(state, a, b);
  for (const [id, blast] of Object.entries(state.blasts))
    if ((blast.age += dt) > 0.3) delete state.blasts[id];
  if (!isOn) return;
  stepPickups(state, ships, dt);
  stepMines(state, ships, dt);
}
