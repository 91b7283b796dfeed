// What lies over the match: the clock, the scores, the hand and the result.
/** @import { Arena, Card } from './types.js' */
import { byId, element, fill, tinted } from './dom.js';

const SVG = 'http://www.w3.org/2000/svg';

/** @type {Record<Card, { hue: number, text: string, icon: string }>} */
const CARDS = {
  dash: { hue: 45, text: 'Ram a rival', icon: 'M4 5l7 7-7 7M13 5l7 7-7 7' },
  pulse: {
    hue: 330,
    text: 'Hit all nearby',
    icon: 'M12 11v2M8.5 8a5.5 5.5 0 000 8M15.5 8a5.5 5.5 0 010 8M5 4.5a10.5 10.5 0 000 15M19 4.5a10.5 10.5 0 010 15',
  },
  magnet: { hue: 270, text: 'Pull gems in', icon: 'M4 4v9a8 8 0 0016 0V4h-5v9a3 3 0 01-6 0V4zM4 8h5M15 8h5' },
  shield: { hue: 190, text: 'Safe for 6 s', icon: 'M12 3l8 3v6c0 4-3 8-8 9-5-1-8-5-8-9V6z' },
  mine: {
    hue: 10,
    text: 'Lay a trap',
    icon: 'M12 7a5 5 0 100 10 5 5 0 000-10zM12 2v5M12 17v5M2 12h5M17 12h5M5 5l3 3M19 5l-3 3M5 19l3-3M19 19l-3-3',
  },
};

/**
 * @param {Card | undefined} card
 * @param {number} index
 * @param {(index: number) => void} play
 */
function cardButton(card, index, play) {
  if (!card) return element('span', 'card empty');
  const { hue, text, icon } = CARDS[card];
  const picture = document.createElementNS(SVG, 'svg');
  picture.setAttribute('viewBox', '0 0 24 24');
  picture.appendChild(document.createElementNS(SVG, 'path')).setAttribute('d', icon);
  const parts = [
    element('kbd', '', `${index + 1}`),
    picture,
    element('b', '', card),
    element('small', '', text),
  ];
  const button = tinted(element('button', 'card', ...parts), hue);
  // A second finger makes no click while the first one steers. A click without a pointer comes from the keyboard.
  button.onpointerdown = () => play(index);
  button.onclick = ({ detail }) => detail === 0 && play(index);
  return button;
}

/**
 * @param {{ name: string, hue: number, score: number }} ship
 * @param {string} tag
 */
function scoreRow({ name, hue, score }, tag) {
  const parts = [element('bdi', '', name), element('small', '', tag), element('b', '', `${score}`)];
  return tinted(element('li', tag, ...parts), hue);
}

/**
 * @param {Arena} room
 * @param {(index: number) => void} play
 */
export function showMatch(room, play) {
  const { state, me } = room;
  const seconds = Math.ceil(state.clock);
  const left = { ready: room.params.minutes * 60, play: seconds, over: 0 }[state.phase];
  byId('match').dataset.phase = state.phase;
  fill(byId('room-code'), room.id);
  fill(byId('clock'), `${Math.floor(left / 60)}:${String(left % 60).padStart(2, '0')}`);
  byId('clock').classList.toggle('urgent', state.phase === 'play' && left <= 10);
  fill(byId('countdown'), ...(state.phase === 'ready' ? [element('span', '', `${seconds || 1}`)] : []));
  fill(byId('hand'), ...[0, 1, 2].map((index) => cardButton(me.hand[index], index, play)));

  /** @param {string} id */
  const tagOf = (id) => (id === room.seatId ? 'you' : room.online(id) ? '' : 'dropped');
  const ships = [
    ...Object.entries(room.players).map(([id, ship]) => ({ ship, tag: tagOf(id) })),
    ...Object.values(state.bots).map((ship) => ({ ship, tag: 'bot' })),
  ].sort((a, b) => b.ship.score - a.ship.score);
  fill(byId('scores'), ...ships.map(({ ship, tag }) => scoreRow(ship, tag)));

  const [first, second] = state.result;
  byId('result').hidden = !first;
  if (!first) return;
  const winner = first.hue === me.hue ? ['You win!'] : [element('bdi', '', first.name), ' wins'];
  fill(tinted(byId('winner'), first.hue), ...(first.score === second?.score ? ['A draw'] : winner));
  fill(byId('ranking'), ...state.result.map((each) => scoreRow(each, each.hue === me.hue ? 'you' : '')));
  fill(byId('next'), `The next match starts in ${seconds} s`);
}
