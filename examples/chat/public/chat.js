import { Client } from '/pomelod.js';

const query = new URLSearchParams(location.search);
const room = /^\w{1,32}$/.exec(query.get('room') ?? '')?.[0] ?? 'lobby';
const name = query.get('name') ?? `player-${Math.floor(Math.random() * 1000)}`;
const byId = (id) => document.getElementById(id);

// textContent, never innerHTML: what players type stays text.
function element(tag, className, textContent) {
  return Object.assign(document.createElement(tag), { className, textContent });
}

function append(className, ...parts) {
  const lines = byId('lines');
  const line = element('li', className, '');
  line.append(...parts);
  lines.append(line);
  if (lines.children.length > 500) lines.firstElementChild.remove();
  lines.scrollTop = lines.scrollHeight;
}

function showLine({ from, text, at }) {
  const time = new Date(at).toLocaleTimeString([], { hour: '2-digit', minute: '2-digit' });
  append(
    from === name ? 'mine' : '',
    element('b', '', from),
    element('time', '', time),
    element('p', '', text),
  );
}

function showStatus(className, textContent) {
  Object.assign(byId('status'), { className, textContent });
}

function showEnd(why) {
  append('notice', why);
  showStatus('', 'closed');
}

const showError = (error) => append('notice', error.message);
const url = location.origin.replace('http', 'ws');

const client = new Client(url, { user: { name } })
  .on('connected', (_retries, { resumed }) =>
    showStatus('up', resumed ? 'resumed, nothing lost' : 'connected'),
  )
  .on('reconnecting', () => showStatus('', 'reconnecting'))
  .on('gap', () => append('notice', 'The session was lost, so some messages may be missing.'))
  .on('kicked', (reason) => showEnd(`You were sent away: ${reason}`))
  .on('error', (error) => (client.state === 'closed' ? showEnd(error.message) : showError(error)));

client.onPush('onPresence', ({ names }) => {
  byId('people').replaceChildren(
    ...names.map((each) => element('li', '', each === name ? `${each} (you)` : each)),
  );
});
// A client that gives up has said why already.
client.subscribe(`/room/${room}`, showLine).catch((error) => error.error === 'CLOSED' || showError(error));

byId('room').textContent = `#${room}`;
byId('text').placeholder = `Say something as ${name}`;
byId('command').textContent = `npx pomelod call ${url} chat.room.say '{"room":"${room}","text":"hi"}'`;
byId('composer').addEventListener('submit', (event) => {
  event.preventDefault();
  client.rpcPromise('chat.room.say', { room, text: byId('text').value }).catch(showError);
  byId('text').value = '';
});

// Without a goodbye, the others would see this player for the rest of the resume window.
addEventListener('pagehide', () => client.close());
addEventListener('pageshow', ({ persisted }) => persisted && location.reload());
