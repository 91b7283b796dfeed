// Draws a frame from the room's smoothed state, and adds what only this screen knows: trails and sparks.
/** @import { Arena, Ship, Spot } from './types.js' */
import { STICK_REACH, stick } from './controls.js';
import * as shapes from './shapes.js';

const { TURN, canvas, circle, colour, fill, pen, stroke } = shapes;
const TRAIL_SECONDS = 0.55;
const EFFECT_SECONDS = 0.6;
const MAX_EFFECTS = 80;
/** On a small screen the arena is not made smaller than this. The view follows the player instead. */
const MIN_SCALE = 0.7;
const calm = matchMedia('(prefers-reduced-motion: reduce)');

/** @type {(Spot & { hue: number, radius: number, text?: string, born: number })[]} */
let effects = [];
/** By the ship's hue. @type {Map<number, { heading: number, trail: (Spot & { time: number })[] }>} */
const wakes = new Map();

/** @param {Omit<(typeof effects)[number], 'born'>} effect */
function addEffect(effect) {
  effects = [...effects.slice(-MAX_EFFECTS), { ...effect, born: performance.now() / 1000 }];
}

/** @param {Arena} room */
export function watchEffects(room) {
  wakes.clear();
  room.onAdd('blasts', addEffect);
  room.onRemove('pickups', ({ x, y, worth }) => {
    const isMine = room.state.phase === 'play' && Math.hypot(x - room.me.x, y - room.me.y) < 50;
    addEffect({
      x,
      y,
      hue: shapes.hueOfPickup(worth),
      radius: 22 + worth * 6,
      text: isMine ? `+${worth}` : '',
    });
  });
}

/** @param {number} time */
function drawEffects(time) {
  effects = effects.filter(({ born }) => time - born < EFFECT_SECONDS);
  for (const { x, y, hue, radius, text, born } of effects) {
    const age = Math.max(time - born, 0) / EFFECT_SECONDS;
    const reach = radius * (1 - (1 - age) ** 3);
    circle({ x, y }, reach);
    fill(colour(hue, 62, 0.16 * (1 - age)));
    stroke(colour(hue, 75, 1 - age), (radius / 25) * (1 - age) + 0.5);
    for (let spark = 0; spark < 9; spark++) {
      const [angle, length] = [spark * 2.4 + born, reach * (1 + (spark % 3) * 0.2)];
      circle({ x: x + Math.cos(angle) * length, y: y + Math.sin(angle) * length }, 3 * (1 - age));
      fill(colour(hue, 80));
    }
    pen.globalAlpha = 1 - age ** 2;
    if (text) shapes.drawText(text, { x, y: y - 20 - age * 36 }, colour(hue, 80), 20);
    pen.globalAlpha = 1;
  }
}

/** Draws a ship's trail, and returns the angle in which it flies. @type {(ship: Ship, time: number) => number} */
function drawWake({ x, y, hue }, time) {
  const wake = wakes.get(hue) ?? { heading: Math.atan2(-y, -x), trail: [] };
  wakes.set(hue, wake);
  const last = wake.trail.at(-1);
  if (last && Math.hypot(x - last.x, y - last.y) > 0.3) {
    const turn = Math.atan2(y - last.y, x - last.x) - wake.heading;
    wake.heading += Math.atan2(Math.sin(turn), Math.cos(turn)) * Math.min((time - last.time) * 18, 1);
  }
  wake.trail = [...wake.trail.filter((point) => time - point.time < TRAIL_SECONDS), { x, y, time }];
  // Lines of several lengths lie on each other, so the trail is widest and brightest at the ship.
  for (const share of [1, 0.75, 0.5, 0.25]) {
    pen.beginPath();
    for (const point of wake.trail)
      if (time - point.time < TRAIL_SECONDS * share) pen.lineTo(point.x, point.y);
    stroke(colour(hue, 62, 0.2), 19 - 16 * share);
  }
  return wake.heading;
}

/** @type {(ship: Ship, note: string, time: number) => void} */
function drawPilot(ship, note, time) {
  const isGone = note === 'dropped';
  pen.globalAlpha = isGone ? 0.35 : 1;
  shapes.drawShip(isGone ? { ...ship, power: 'none' } : ship, drawWake(ship, time), time);
  pen.globalAlpha = 1;
  const label = isGone ? `${ship.name} (dropped)` : ship.name;
  shapes.drawText(label, { x: ship.x, y: ship.y - 38 }, note === 'you' ? '#fff' : colour(ship.hue, 78), 14);
  if (note !== 'you') return;
  circle(ship, 29);
  pen.setLineDash([4, 9]);
  stroke('#ffffff88', 1.5);
  pen.setLineDash([]);
}

/** Fits the arena to the window, or as much of it as fits around `focus`. @type {(radius: number, focus: Spot) => void} */
function aim(radius, focus) {
  const reach = radius + 34;
  const scale = Math.max(Math.min(innerWidth, innerHeight) / (2 * reach), MIN_SCALE);
  /** @type {(at: number, pixels: number) => number} */
  const shift = (at, pixels) => (at / radius) * Math.max(reach - pixels / 2 / scale, 0) * 1.15;
  pen.translate(innerWidth / 2, innerHeight / 2);
  pen.scale(scale, scale);
  pen.translate(-shift(focus.x, innerWidth), -shift(focus.y, innerHeight));
}

/** Behind the lobby, ships circle in an empty arena. @param {number} time */
function drawShow(time) {
  aim(380, { x: 0, y: 0 });
  shapes.drawFloor(380, time);
  /** @type {(angle: number, length: number) => Spot} */
  const at = (angle, length) => ({ x: Math.cos(angle) * length, y: Math.sin(angle) * length });
  for (let index = 0; index < 15; index++)
    shapes.drawPickup({ ...at((index * TURN) / 15 - time * 0.05, 356), worth: index % 5 ? 1 : 5 }, time);
  for (const [index, hue] of [190, 330, 45].entries()) {
    const place = at(time * 0.6 + (index * TURN) / 3, 325 + 16 * Math.sin(time * 1.7 + index));
    const ship = /** @type {Ship} */ ({ ...place, hue, power: 'none' });
    shapes.drawShip(ship, drawWake(ship, time), time);
  }
}

/** @type {(room: Arena, time: number) => void} */
function drawMatch(room, time) {
  const { state, players, me } = room.smoothed();
  if (me.power === 'stunned' && !calm.matches)
    pen.translate(Math.sin(time * 70) * 2, Math.cos(time * 53) * 2);
  aim(state.radius, me);
  shapes.drawFloor(state.radius, calm.matches ? 0 : time);
  for (const bumper of state.bumpers) shapes.drawBumper(bumper, time);
  for (const mine of Object.values(state.mines)) shapes.drawMine(mine, time);
  for (const pickup of Object.values(state.pickups)) shapes.drawPickup(pickup, time);
  for (const bot of Object.values(state.bots)) drawPilot(bot, '', time);
  for (const [id, ship] of Object.entries(players))
    drawPilot(ship, id === room.seatId ? 'you' : room.online(id) ? '' : 'dropped', time);
  drawEffects(time);
}

function drawStick() {
  if (!stick) return;
  const { from, to } = stick;
  const share = Math.min(STICK_REACH / Math.hypot(to.x - from.x, to.y - from.y), 1);
  circle(from, STICK_REACH);
  fill('#ffffff12');
  stroke('#ffffff44', 2);
  circle({ x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share }, 22);
  fill('#ffffff66');
}

/** `time` is in seconds. @type {(room: Arena | undefined, time: number) => void} */
export function drawFrame(room, time) {
  const density = Math.min(devicePixelRatio, 2);
  const [width, height] = [Math.round(innerWidth * density), Math.round(innerHeight * density)];
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  pen.setTransform(density, 0, 0, density, 0, 0);
  pen.clearRect(0, 0, innerWidth, innerHeight);
  pen.fillStyle = '#9fb2ff66';
  // Steps that are not fractions of the window scatter the stars.
  for (let index = 1; index < 120; index++) {
    const size = 1 + (index % 3) / 2;
    pen.fillRect(((index ** 2 * 0.7549) % 1) * innerWidth, ((index * 0.5698) % 1) * innerHeight, size, size);
  }
  pen.save();
  if (room) drawMatch(room, time);
  else drawShow(calm.matches ? 0 : time);
  pen.restore();
  drawStick();
}
