import type { TestContext } from 'node:test';
import { DATA, KICK } from '../../protocol/packages.js';
import { PUSH } from '../../protocol/messages.js';
import { openRaw } from '../support/raw-client.js';
import { connectStock } from '../support/stock.js';

const PUSHES = ['onJoin', 'onChat', 'onNews', 'onLeave', 'onKick'];

/**
 * Plays an evening in the chat with pomelo's browser client, and gives all that each player saw, as values and as
 * bytes. A response and a push may pass each other between servers, so they are listed apart.
 */
export async function playChat(t: TestContext, urlOf: (serverId: string) => string) {
  const seen: Record<string, unknown> = {};
  const gate = await connectStock(t, 'pomelo-jsclient-websocket', urlOf('gate-1'));

  async function player(name: string, label = name) {
    const door = await gate.request('gate.gateHandler.find', { name });
    const client = await connectStock(t, 'pomelo-jsclient-websocket', urlOf(door.id));
    const pushes = Object.fromEntries(PUSHES.map((route) => [route, client.collect(route)]));
    const answers: unknown[] = [];
    const ask = async (route: string, params = {}) =>
      answers.push([route, await client.request(route, params)]);
    const bytes = (wanted) => client.received.items.filter(wanted).map((each) => each.toString('hex'));
    const isPush = (each: Buffer) => each[0] === DATA && each[4] >> 1 === PUSH;
    const record = () => {
      seen[label] = {
        door,
        answers,
        pushes: Object.fromEntries(PUSHES.map((route) => [route, pushes[route].items])),
        responseBytes: bytes((each) => each[0] === DATA && !isPush(each)),
        pushBytes: bytes(isPush),
        kicks: bytes((each) => each[0] === KICK).length,
      };
      // pomelod adds keys to a kick.
      pushes.onKick.items.forEach((kick, index, all) => (all[index] = kick.reason));
    };
    const chat = (method: string, params?: object) => ask(`chat.chatHandler.${method}`, params);
    const entry = (method: string, params?: object) => ask(`connector.entryHandler.${method}`, params);
    return { ...client, ...pushes, ask, chat, entry, record };
  }

  const [ann, beth, carl] = [await player('ann'), await player('beth'), await player('carl')];
  await ann.chat('whoAmI');
  await ann.entry('echo', { text: 'héllo', list: [1, null] });
  await ann.entry('enter', { name: 'ann', room: 'den' });
  await beth.entry('enter', { name: 'beth', room: 'den' });
  await ann.onJoin.count(1);
  await carl.entry('enter', { name: 'carl', room: 'hall' });
  const twin = await player('ann', 'twin');
  await twin.entry('enter', { name: 'ann', room: 'den' });

  await ann.chat('echo', { n: 1 });
  await ann.chat('say', { text: '你好' });
  await beth.chat('say', { text: 'darn' });
  await beth.chat('say', { text: ' ' });
  await beth.chat('say', { text: 'psst', to: 'ann' });
  await beth.chat('say', { text: 'anyone?', to: 'nobody' });
  await carl.chat('say', { text: 'alone' });
  ann.notify('chat.chatHandler.say', { text: 'by notify' });
  await Promise.all([ann.onChat.count(4), beth.onChat.count(3), carl.onChat.count(1)]);
  await ann.chat('roster');
  await ann.chat('setMood', { mood: { is: 'fine' } });
  await ann.chat('whoAmI');
  await carl.chat('announce', { text: 'Closing soon' });
  await Promise.all([ann.onNews.count(1), beth.onNews.count(1)]);
  await ann.entry('census');

  await ann.chat('fail');
  await ann.chat('fail', { body: { hint: 'later' } });
  await ann.chat('fail', { body: { code: 7 } });
  for (const route of [
    'chat.chatHandler.nope',
    'chat.nope.say',
    'connector.entryHandler.nope',
    'nope.a.b',
    'two.parts',
  ])
    await ann.ask(route);

  await ann.chat('ban', { name: 'beth' });
  await Promise.all([beth.closed, ann.onLeave.count(1)]);
  const dan = await player('dan');
  await dan.entry('enter', { name: 'dan', room: 'den' });
  await ann.onJoin.count(2);
  await dan.entry('quit');
  await Promise.all([dan.closed, ann.onLeave.count(2)]);
  const eve = await player('eve');
  await eve.entry('enter', { name: 'eve', room: 'den' });
  await ann.onJoin.count(3);
  eve.disconnect();
  await ann.onLeave.count(3);
  for (const each of [ann, beth, carl, twin, dan]) each.record();

  async function handshake(id: string, sys: object, user?: object) {
    const client = await openRaw(t, urlOf(id).replace('tcp', 'ws'));
    const { code, user: greeting, sys: terms = {} } = await client.handshake(sys, user);
    if (code !== 200) await client.closed;
    // The daemon numbers its own routes after the game's.
    const dict = Object.entries(terms.dict ?? {}).filter(([route]) => !route.startsWith('sys.'));
    return {
      code,
      greeting,
      heartbeat: terms.heartbeat,
      dict,
      protos: { ...terms.protos, version: undefined },
    };
  }
  seen.handshakes = [
    await handshake('gate-1', {}),
    await handshake('connector-2', { type: 'test' }),
    await handshake('connector-1', { type: 'ancient' }),
    await handshake('connector-1', {}, { banned: true }),
  ];
  return seen;
}
