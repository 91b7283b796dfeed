import { RpcError, Type, createApp } from 'pomelod';
import { ROOM } from '../../protocol/packages.js';
import { deferred } from './waiting.js';

const Spot = { x: Type.Number(), y: Type.Number() };

const ARENA = {
  params: Type.Object({ mode: Type.String() }),
  state: Type.Object({
    pickups: Type.Record(Type.String(), Type.Object(Spot)),
    teams: Type.Record(Type.String(), Type.Object({ flags: Type.Record(Type.String(), Type.Integer()) })),
    seed: Type.Integer({ visible: 'server' }),
  }),
  player: Type.Object({
    ...Spot,
    steps: Type.Integer(),
    fuel: Type.Number({ visible: 'owner' }),
    hand: Type.Array(Type.Integer(), { visible: 'owner' }),
  }),
  input: Type.Object({ dx: Type.Number({ minimum: -1, maximum: 1 }) }),
  seats: 4,
  tickRate: 20,
  listed: true,
};

/** For a proxy's `onBytes`. It gives a short patch a section that no state has. */
export function spoilPatch(direction: string, bytes: Buffer): void {
  for (let at = 0; direction === 'down' && at < bytes.length; at += 4 + bytes[at + 3])
    if (bytes[at] === ROOM && bytes[at + 3] > 3) bytes[at + 7] = 0x7f;
}

/**
 * The rooms that the tests of both SDKs join. In the mode `slow`, `onJoin` waits for a call of `game.admit`. In the mode
 * `short`, the room ends as the first player comes in. With `needsLogin`, all calls but `game.login` need a user.
 */
export function createRoomGame({ needsLogin = false } = {}) {
  const books = { joined: 0, waiting: 0, closed: 0, left: [] as string[], played: [] as string[] };
  let door = deferred();
  const app = createApp()
    .onConnect(({ user, session }) => (user.name ? session.bind(user.name) : undefined))
    .onClose(() => void books.closed++)
    .method('game.login', ({ name }, { session }) => session.bind(name))
    .method('game.books', () => books)
    .method('game.kick', (_params, { session }) => session.kick('banned'))
    .method('game.admit', () => {
      door.resolve();
      door = deferred();
    })
    .room('cards', { state: Type.Object({ pot: Type.Number({ default: 0 }) }), checkpoint: '1h' }, (cards) =>
      cards.method('bet', ({ chips }, { room }) => void (room.state.pot += chips)),
    )
    .room('ranked', { seats: 3, match: {} })
    .room('arena', ARENA, (arena) =>
      arena
        .onCreate(() => ({ pickups: { first: { x: 1, y: 1 } }, teams: {}, seed: 7 }))
        .onJoin(async (seat, room) => {
          if (room.params.mode === 'slow') {
            books.waiting++;
            await door.promise;
          }
          if (room.params.mode === 'short') room.after(0, 'over');
          books.joined++;
          for (const n of [1, 2]) seat.push('hello', n);
          return { x: 0, y: 0, steps: 0, fuel: 0, hand: [1, 2, 3] };
        })
        .onLeave((_seat, _room, { reason }) => void books.left.push(reason))
        .onTick((room) => {
          for (const { player, input } of room.seats) {
            if (!input?.dx) continue;
            player.x += input.dx;
            player.fuel -= 1;
            player.steps++;
          }
        })
        .timer('over', (room) => room.end('too short'))
        .method('play', ({ card }, { room, seat }) => {
          books.played.push(`${room.id} ${card}`);
          seat.player.hand = seat.player.hand.filter((each) => each !== card);
          room.push('played', card);
          return card;
        })
        .method('raiseFirst', (_params, { seat }) => void (seat.player.hand[0] += 10))
        .method('set', (fields, { room }) => void Object.assign(room.state, fields))
        .method('finish', (result, { room }) => room.end(result)),
    );
  if (needsLogin)
    app.use('*', (params, { session, route }, next) => {
      if (session.uid === undefined && route !== 'game.login')
        throw new RpcError('UNAUTHORIZED', 'Log in first');
      return next();
    });
  return Object.assign(app, { books });
}
