// Turns the keyboard, a finger or the mouse into a direction.
/** @import { Spot } from './types.js' */
import { byId } from './dom.js';

/** A drag of this many pixels is full speed. */
export const STICK_REACH = 48;

/** The keys go by their places, so WASD works on every layout. @type {Record<string, [number, number]>} */
const DIRECTIONS = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
  KeyA: [-1, 0],
  KeyD: [1, 0],
  KeyW: [0, -1],
  KeyS: [0, 1],
};

/** @type {Set<string>} */
const held = new Set();

/** The drag that steers now. @type {{ pointer: number, from: Spot, to: Spot } | undefined} */
export let stick;

export function steering() {
  let [dx, dy] = stick ? [stick.to.x - stick.from.x, stick.to.y - stick.from.y] : [0, 0];
  [dx, dy] = [dx / STICK_REACH, dy / STICK_REACH];
  for (const [key, [x, y]] of Object.entries(DIRECTIONS)) if (held.has(key)) [dx, dy] = [dx + x, dy + y];
  const length = Math.max(Math.hypot(dx, dy), 1);
  return { dx: Math.round((dx / length) * 100) / 100, dy: Math.round((dy / length) * 100) / 100 };
}

/** @param {(index: number) => void} play */
export function onCardKey(play) {
  addEventListener('keydown', ({ code, repeat, ctrlKey, metaKey, altKey }) => {
    const digit = /^(?:Digit|Numpad)([1-3])$/.exec(code)?.[1];
    if (digit && !repeat && !ctrlKey && !metaKey && !altKey) play(Number(digit) - 1);
  });
}

addEventListener('keydown', ({ code }) => held.add(code));
addEventListener('keyup', ({ code }) => held.delete(code));
addEventListener('blur', () => held.clear());

const scene = byId('scene');
scene.addEventListener('pointerdown', ({ pointerId, x, y }) => {
  stick ??= { pointer: pointerId, from: { x, y }, to: { x, y } };
  scene.setPointerCapture(pointerId);
});
scene.addEventListener('pointermove', ({ pointerId, x, y }) => {
  if (stick?.pointer === pointerId) stick.to = { x, y };
});
scene.addEventListener('lostpointercapture', ({ pointerId }) => {
  if (stick?.pointer === pointerId) stick = undefined;
});
