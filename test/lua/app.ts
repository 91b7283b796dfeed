import { once } from 'node:events';
import { RpcError, type Session, Type, createApp } from 'pomelod';
import { never, range } from '../support/waiting.js';

const move = {
  'required uInt32 seq': 1,
  'message Point': { 'required sInt32 x': 1, 'required double y': 2 },
  'message Slot': { 'optional uInt32 key': 1, 'optional string value': 2 },
  'repeated Point path': 2,
  'optional string note': 3,
  'repeated bool flags': 4,
  'map Slot bag': 5,
};
const protos = {
  client: { 'game.move': move },
  server: { 'game.move': move, 'game.badMove': move, onMove: move },
};
const open = { subscribe: true, publish: true };

/** The game that the Lua specs play. `game.books` tells them what the daemon saw; a `moody` one refuses channels. */
export function createGame(moody: boolean) {
  const books = {
    charged: [] as number[],
    noted: [] as number[],
    opened: 0,
    dropped: 0,
    closed: 0,
    left: 0,
    aborted: 0,
    yielded: 0,
    streamsEnded: 0,
  };
  const users = new Map<string, Session>();
  let busy = moody;
  return createApp({ protos })
    .onConnect(async ({ user, session }) => {
      if (user.token === 'bad') throw new RpcError('UNAUTHORIZED', 'Wrong token');
      books.opened++;
      if (typeof user.name !== 'string') return;
      users.set(user.name, session);
      await session.bind(user.name);
    })
    .onDrop(() => void books.dropped++)
    .onClose(() => void books.closed++)
    .method('game.books', (_params, { session }) => ({ ...books, uid: session.uid }))
    .method('where', (_params, { node }) => node.id)
    .method('game.nothing', () => undefined)
    .method('game.tell', (data, { session }) => session.push('onTold', data))
    .method('game.move', (data, { session }) => {
      session.push('onMove', data);
      return data;
    })
    .method('game.badMove', () => ({ seq: 'first' }))
    .method(
      'game.equip',
      { input: Type.Object({ items: Type.Array(Type.String()), stats: Type.Object({}) }) },
      (gear) => gear,
    )
    .method('game.refuse', () => {
      throw new RpcError('NO_GOLD', 'Too poor', { code: 402, details: { short: 5 } });
    })
    .method('game.hang', (_params, { signal }) => {
      signal.addEventListener('abort', () => books.aborted++);
      return once(signal, 'abort');
    })
    .method('game.kick', (_params, { session }) => {
      session.push('onTold', 'last words');
      return session.kick('banned');
    })
    .method('game.leave', ({ name }, { channel, session }) => channel(name).leave(session))
    .method('game.kickUser', ({ uid }) => users.get(uid)!.kick('banned'))
    .method('game.flood', ({ count }, { channel }) => {
      for (const index of range(count)) channel('/lossy').publish({ n: index + 1, padding: 'x'.repeat(200) });
    })
    .stream('game.count', async function* ({ to, fail, hang }) {
      try {
        for (let n = 1; n <= to; n++) {
          books.yielded++;
          yield n;
        }
        if (fail) throw new RpcError('NO_MORE');
        if (hang) await never();
      } finally {
        books.streamsEnded++;
      }
    })
    .method('shop.buy', ({ n }, { session }) => {
      const reply = { balance: -books.charged.push(n) };
      session.push('onReceipt', n);
      // Some replies are late, so that links also break while handlers run.
      return n % 7 === 0 ? new Promise((resolve) => setImmediate(resolve, reply)) : reply;
    })
    .method('shop.note', ({ n }) => void books.noted.push(n))
    .channel('/open/**', open)
    .channel('/room', { ...open, history: { size: 5 }, onLeave: () => void books.left++ })
    .channel('/lossy', { subscribe: true, slow: 'drop' })
    .channel('/moody/banned', { subscribe: () => !moody })
    .channel('/moody/busy', {
      subscribe() {
        if (!busy) return true;
        busy = false;
        throw new RpcError('UNAVAILABLE');
      },
    });
}
