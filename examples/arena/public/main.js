// The lobby, and the way into a room and out of it. All that talks to the daemon is in this file.
/** @import { App, Arena } from './types.js' */
import { Client } from '/pomelod.js';
import { onCardKey, steering } from './controls.js';
import { byId, element, fieldOf, fill, notify } from './dom.js';
import { showMatch } from './hud.js';
import { drawFrame, watchEffects } from './scene.js';

// The secret stays in this tab. So a reload is the same player, and another tab is another player.
const secret = sessionStorage.getItem('secret') ?? crypto.getRandomValues(new Uint32Array(4)).join('-');
sessionStorage.setItem('secret', secret);
fieldOf('name').value = sessionStorage.getItem('name') ?? `Pilot ${10 + Math.floor(Math.random() * 90)}`;

/** @type {Client<App>} */
const client = new Client(location.origin.replace('http', 'ws'), { user: { secret }, reconnectMax: 2000 });
const arena = client.rooms('arena');
/** @type {Arena | undefined} */
let room;
let stopWatching = () => {};

/** @param {unknown} error */
const showError = (error) => notify(/** @type {Error} */ (error).message);
/** @param {string} text */
const showLink = (text) => fill(byId('link'), ...(text ? [text] : []));
const params = () => ({ minutes: /** @type {1 | 3} */ (Number(fieldOf('minutes').value)) });

client
  .on('connected', () => showLink(''))
  .on('reconnecting', () => showLink(room ? 'Reconnecting… Your seat is kept.' : 'Reconnecting…'))
  .on('kicked', (reason) => showLink(`You were sent away: ${reason}`))
  .on('error', showError);

function showLobby() {
  room = undefined;
  [byId('lobby').hidden, byId('match').hidden] = [false, true];
  history.replaceState(null, '', location.pathname);
  stopWatching = arena.watch((rooms) => {
    const rows = rooms.map(({ id, params, players, seats }) => {
      const dots = Array.from({ length: seats }, (_, index) => element('i', index < players ? 'taken' : ''));
      const parts = [element('b', '', id), `${params.minutes} min`, element('span', 'seats', ...dots)];
      const button = element('button', '', ...parts, `${players} of ${seats}`);
      button.onclick = () => enter(() => arena.joinById(id));
      return element('li', '', button);
    });
    fill(byId('rooms'), ...rows);
    byId('no-rooms').hidden = rooms.length > 0;
  });
}

/** @param {Arena} joined */
function showRoom(joined) {
  if (room === joined) return;
  room = joined;
  stopWatching();
  [byId('lobby').hidden, byId('match').hidden] = [true, false];
  history.replaceState(null, '', `#${joined.id}`);
  watchEffects(joined);
  showMatch(joined, playCard);
  joined.onChange(() => showMatch(joined, playCard));
  joined.on('ended', ({ reason, message }) => {
    if (reason !== 'LEFT') notify(message);
    if (room === joined) showLobby();
  });
}

/** @param {() => Promise<Arena>} join */
async function enter(join) {
  const name = fieldOf('name').value.trim() || 'Guest';
  sessionStorage.setItem('name', name);
  byId('lobby').inert = true;
  try {
    await client.rpcPromise('guest.rename', name);
    showRoom(await join());
  } catch (error) {
    showError(error);
  } finally {
    byId('lobby').inert = false;
  }
}

/** @param {number} index */
function playCard(index) {
  const card = room?.me.hand[index];
  // A call waits for the link, and a card that is played seconds late would be wasted.
  if (card && client.state === 'connected') room?.call('play', card).catch(showError);
}

/** @param {number} time */
function frame(time) {
  room?.input(steering());
  drawFrame(room, time / 1000);
  requestAnimationFrame(frame);
}

addEventListener('submit', (event) => event.preventDefault());
byId('quick').onsubmit = () => enter(() => arena.join(params()));
byId('create').onclick = () => enter(() => arena.create(params()));
byId('friends').onsubmit = () => enter(() => arena.joinById(fieldOf('code').value.trim()));
byId('leave').onclick = () => room?.leave();
byId('invite').onclick = () =>
  // Only a secure page has a clipboard.
  Promise.resolve(navigator.clipboard?.writeText(location.href) ?? Promise.reject()).then(
    () => notify('The link is copied. Send it to a friend.'),
    () => notify(`Send this link to a friend: ${location.href}`),
  );
// A hidden tab gets no frames, and its ship would fly on with the last input.
document.addEventListener('visibilitychange', () => room?.input({ dx: 0, dy: 0 }));
onCardKey(playCard);
requestAnimationFrame(frame);

// Only "npm start" serves the chat beside the arena.
fetch('chat/', { method: 'HEAD' }).then(({ ok }) => (byId('chat').hidden = !ok), showError);

/** A link to a room has its code after the #. @param {string} hash */
function follow(hash) {
  const code = hash.slice(1);
  if (code && code !== room?.id) void enter(() => arena.joinById(code));
}

const { hash } = location;
const seated = await arena.rejoin({ timeout: Infinity }).catch(showError);
if (seated) showRoom(seated);
else showLobby();
follow(hash);
addEventListener('hashchange', () => follow(location.hash));
