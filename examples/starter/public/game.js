// "npm run check" checks this file against the types of app.ts.
/** @import app from '../app.js' */
import { Client } from 'pomelod/client';

const SIZE = 600;
const canvas = /** @type {HTMLCanvasElement} */ (document.querySelector('canvas'));
const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));
const status = /** @type {HTMLElement} */ (document.getElementById('status'));

// The name stays in this tab. So a reload is the same player, and another tab is another player.
const name = sessionStorage.getItem('player') ?? crypto.getRandomValues(new Uint32Array(4)).join('-');
sessionStorage.setItem('player', name);

/** @type {Client<typeof app>} */
const client = new Client(location.origin.replace('http', 'ws'), { user: { name } });
const room = await client
  .rooms('arena')
  .join()
  .catch((error) => {
    status.textContent = error.message;
    throw error;
  });

/** @type {Set<string>} */
const keys = new Set();
addEventListener('keydown', ({ key }) => keys.add(key));
addEventListener('keyup', ({ key }) => keys.delete(key));
addEventListener('blur', () => keys.clear());

/** @type {{ x: number, y: number } | undefined} */
let finger;
/** @param {PointerEvent} event */
function followFinger({ buttons, offsetX, offsetY }) {
  const scale = SIZE / canvas.clientWidth;
  finger = buttons ? { x: offsetX * scale, y: offsetY * scale } : undefined;
}
canvas.onpointerdown = canvas.onpointermove = followFinger;
canvas.onpointerup = canvas.onpointerleave = () => (finger = undefined);
// A hidden tab gets no frames, and its player would walk on with the last input.
document.addEventListener('visibilitychange', () => room.input({ dx: 0, dy: 0 }));

function steering() {
  /** @type {(less: string, more: string) => number} */
  const axis = (less, more) => Number(keys.has(more)) - Number(keys.has(less));
  if (!finger) return { dx: axis('ArrowLeft', 'ArrowRight'), dy: axis('ArrowUp', 'ArrowDown') };
  const [dx, dy] = [finger.x - room.me.x, finger.y - room.me.y];
  const length = Math.max(Math.hypot(dx, dy), 40);
  return { dx: dx / length, dy: dy / length };
}

/** @type {(spot: { x: number, y: number }, radius: number, colour: string) => void} */
function drawDisc({ x, y }, radius, colour) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

function frame() {
  if (room.ended) return void (status.textContent = `${room.ended.message}. Reload to play again.`);
  status.textContent = client.state === 'connected' ? `Your score: ${room.me.score}` : 'Reconnecting…';
  room.input(steering());

  const { state, players } = room.smoothed();
  pen.setTransform(canvas.width / SIZE, 0, 0, canvas.height / SIZE, 0, 0);
  pen.clearRect(0, 0, SIZE, SIZE);
  for (const gem of Object.values(state.gems)) drawDisc(gem, 7, '#2efab6');
  for (const [id, player] of Object.entries(players)) {
    if (id === room.seatId) drawDisc(player, 22, '#fff');
    drawDisc(player, 19, `hsl(${player.hue} 95% 68% / ${room.online(id) ? 1 : 0.3})`);
    Object.assign(pen, { fillStyle: '#070a1a', font: 'bold 16px system-ui', textAlign: 'center' });
    pen.fillText(String(player.score), player.x, player.y + 6);
  }
  requestAnimationFrame(frame);
}

frame();
