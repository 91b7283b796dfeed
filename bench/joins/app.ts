import { Type, createApp } from 'pomelod';
import { SCENE_STEP, SEATS, Scene, type Spot, TICK_RATE } from '../rooms/game.js';

const Place = Type.Object({
  x: Type.Number({ precision: SCENE_STEP }),
  y: Type.Number({ precision: SCENE_STEP }),
});
const Axis = Type.Number({ minimum: -1, maximum: 1 });

const app = createApp()
  .onConnect(async ({ user, session }) => {
    await session.set('rating', user.rating);
    await session.bind(user.uid as string);
  })
  .method('bench.list', { input: Type.String() }, (kind, ctx) => ctx.rooms(kind).list())
  .method('bench.open', (_params, ctx) => ctx.rooms('plain').create({ isKept: true }))
  .room(
    'plain',
    { params: Type.Object({ isKept: Type.Boolean() }), seats: SEATS, keepEmpty: Infinity },
    (plain) => plain.onLeave((_seat, room) => room.params.isKept || room.seats.length > 0 || room.end()),
  )
  .room('ranked', { seats: SEATS, match: { rating: ({ session }) => session.get<number>('rating')! } });

for (const [kind, checkpoint] of [
  ['saved', undefined],
  ['unsaved', false],
] as const)
  app.room(
    kind,
    {
      state: Type.Object({ pickups: Type.Record(Type.String(), Place) }),
      player: Place,
      input: Type.Object({ dx: Axis, dy: Axis }),
      seats: SEATS,
      tickRate: TICK_RATE,
      checkpoint,
    },
    (arena) =>
      arena
        .onCreate(() => ({ pickups: {} }))
        .onLoad((room) => new Scene((key, spot: Spot) => (room.state.pickups[key] = spot)))
        .onJoin((_seat, room) => room.local.newSpot())
        .onTick((room) => {
          room.local.movePickups();
          for (const seat of room.seats) room.local.walk(seat.player, seat.input);
        }),
  );

export default app;
