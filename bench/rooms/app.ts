import { Type, createApp } from 'pomelod';
import { answer } from './asking.js';
import { SCENE_STEP, SEATS, Scene, type Spot, TICK_RATE } from './game.js';
import { Referee } from './referee.js';

const referee = new Referee();
answer(referee.orders);

const Place = Type.Object({
  x: Type.Number({ precision: SCENE_STEP }),
  y: Type.Number({ precision: SCENE_STEP }),
});
const Axis = Type.Number({ minimum: -1, maximum: 1 });

const app = createApp().room(
  'arena',
  {
    state: Type.Object({ pickups: Type.Record(Type.String(), Place) }),
    player: Place,
    input: Type.Object({ dx: Axis, dy: Axis }),
    seats: SEATS,
    tickRate: TICK_RATE,
  },
  (arena) =>
    arena
      .onCreate(() => ({ pickups: {} }))
      .onLoad((room) => {
        referee.rooms.set(room.id, () => ({ pickups: room.state.pickups, players: room.players }));
        return new Scene((key, spot: Spot) => (room.state.pickups[key] = spot));
      })
      .onJoin((_seat, room) => room.local.newSpot())
      .onTick((room) => {
        if (!referee.isPlaying) return;
        room.local.movePickups();
        for (const seat of room.seats) room.local.walk(seat.player, seat.input);
      }),
);

export default app;
