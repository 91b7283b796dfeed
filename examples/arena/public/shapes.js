// Draws the things of the arena. Places and sizes are in the arena's units.
/** @import { Ship, Spot } from './types.js' */
import { byId } from './dom.js';

export const TURN = 2 * Math.PI;
export const canvas = /** @type {HTMLCanvasElement} */ (byId('scene'));
export const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));

/** @type {(hue: number, light?: number, alpha?: number) => string} */
export const colour = (hue, light = 62, alpha = 1) => `hsl(${hue} 95% ${light}% / ${alpha})`;
/** @param {number} worth */
export const hueOfPickup = (worth) => (worth > 1 ? 45 : 160);

/** @type {(spot: Spot, radius: number) => void} */
export function circle({ x, y }, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, TURN);
}

/** @type {(style: string | CanvasGradient) => void} */
export function fill(style) {
  pen.fillStyle = style;
  pen.fill();
}

/** @type {(style: string, width: number) => void} */
export function stroke(style, width) {
  Object.assign(pen, { strokeStyle: style, lineWidth: width, lineJoin: 'round', lineCap: 'round' });
  pen.stroke();
}

/** Each corner is an angle and a distance. @type {(spot: Spot, corners: [number, number][]) => void} */
function outline({ x, y }, corners) {
  pen.beginPath();
  for (const [angle, length] of corners)
    pen.lineTo(x + Math.cos(angle) * length, y + Math.sin(angle) * length);
  pen.closePath();
}

/** @type {(spot: Spot, points: number, outer: number, inner: number, angle: number) => void} */
function star(spot, points, outer, inner, angle) {
  const step = TURN / points / 2;
  outline(
    spot,
    Array.from({ length: points * 2 }, (_, index) => [angle + index * step, index % 2 ? inner : outer]),
  );
}

/** One picture for each hue, since a canvas's own shadows are slow. @type {Map<number, HTMLCanvasElement>} */
const glows = new Map();

/** @type {(spot: Spot, hue: number, radius: number) => void} */
export function glow({ x, y }, hue, radius) {
  let picture = glows.get(hue);
  if (!picture) {
    picture = Object.assign(document.createElement('canvas'), { width: 64, height: 64 });
    const own = /** @type {CanvasRenderingContext2D} */ (picture.getContext('2d'));
    const light = (own.fillStyle = own.createRadialGradient(32, 32, 0, 32, 32, 32));
    for (const at of [0, 0.25, 0.5, 0.75, 1]) light.addColorStop(at, colour(hue, 60, 0.6 * (1 - at) ** 2));
    own.fillRect(0, 0, 64, 64);
    glows.set(hue, picture);
  }
  pen.drawImage(picture, x - radius, y - radius, radius * 2, radius * 2);
}

/** @type {(radius: number, time: number) => void} */
export function drawFloor(radius, time) {
  const middle = { x: 0, y: 0 };
  circle(middle, radius);
  fill('#0c1233');
  pen.beginPath();
  for (let at = -Math.floor(radius / 40) * 40; at < radius; at += 40) {
    const half = Math.sqrt(radius ** 2 - at ** 2);
    pen.moveTo(at, -half);
    pen.lineTo(at, half);
    pen.moveTo(-half, at);
    pen.lineTo(half, at);
  }
  stroke('#182152', 1);
  for (const share of [0.16, 0.75]) {
    circle(middle, radius * share);
    stroke('#212c69', 2);
  }
  circle(middle, radius + 2);
  for (const width of [44, 28, 14]) stroke(colour(228, 62, 0.07), width);
  stroke(colour(222, 74), 3);
  for (const third of [0, 1, 2]) {
    const from = time * 0.15 + (third * TURN) / 3;
    pen.beginPath();
    pen.arc(0, 0, radius + 14, from, from + 0.7);
    stroke(colour(third === 1 ? 330 : 190, 65, 0.7), 3);
  }
}

/** @type {(bumper: Spot & { radius: number }, time: number) => void} */
export function drawBumper(bumper, time) {
  glow(bumper, 250, bumper.radius * 2.4);
  circle(bumper, bumper.radius);
  fill('#171650');
  stroke(colour(250, 76), 3);
  star(bumper, 3, bumper.radius * 0.55, bumper.radius * 0.55, time * 0.4);
  stroke(colour(250, 72, 0.55), 2);
}

/** @type {(pickup: Spot & { worth: number }, time: number) => void} */
export function drawPickup(pickup, time) {
  const hue = hueOfPickup(pickup.worth);
  const size = 1 + 0.1 * Math.sin(time * 4 + pickup.x / 40);
  glow(pickup, hue, (pickup.worth > 1 ? 52 : 28) * size);
  if (pickup.worth > 1) star(pickup, 5, 17 * size, 8 * size, time);
  else star(pickup, 2, 11 * size, 7.5 * size, TURN / 4);
  fill(colour(hue, 58));
  stroke(colour(hue, 88), 1.5);
}

/** @type {(mine: Spot & { hue: number }, time: number) => void} */
export function drawMine(mine, time) {
  star(mine, 8, 15, 9, time * 0.6);
  fill('#0a0d22');
  stroke(colour(mine.hue, 62, 0.8), 2);
  circle(mine, 4);
  fill(colour(0, 62, 0.6 + 0.4 * Math.sin(time * 8)));
}

/** @type {(ship: Ship, heading: number, time: number) => void} */
export function drawShip(ship, heading, time) {
  const { hue, power } = ship;
  const angle = power === 'stunned' ? time * 14 : heading;
  glow(ship, hue, power === 'dash' ? 90 : 58);
  outline(ship, [
    [angle, 24],
    [angle + 2.4, 21],
    [angle + Math.PI, 8],
    [angle - 2.4, 21],
  ]);
  fill(colour(hue, power === 'stunned' ? 28 : 56));
  stroke(colour(hue, 88), 2);
  circle({ x: ship.x + Math.cos(angle) * 4, y: ship.y + Math.sin(angle) * 4 }, 4);
  fill('#fff');
  if (power === 'shield') {
    circle(ship, 31 + Math.sin(time * 6));
    fill(colour(190, 70, 0.14));
    stroke(colour(190, 82, 0.9), 2);
  }
  for (const offset of power === 'magnet' ? [0, 1 / 3, 2 / 3] : []) {
    const share = (time * 0.9 + offset) % 1;
    circle(ship, 190 - 165 * share);
    stroke(colour(270, 75, share * 0.5), 2);
  }
}

/** @type {(text: string, spot: Spot, style: string, size: number) => void} */
export function drawText(text, { x, y }, style, size) {
  Object.assign(pen, { font: `700 ${size}px system-ui, sans-serif`, textAlign: 'center', fillStyle: style });
  Object.assign(pen, { strokeStyle: '#070a1acc', lineWidth: 3 });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
