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

/** The benchmark runs this app with the pickups in a record, and in a Map. */
const isInMap = process.env.PICKUPS_IN === 'Map';
const Pickups = isInMap ? Type.Map(Type.String(), Place) : Type.Record(Type.String(), Place);

const app = createApp().room(
  'arena',
  {
    state: Type.Object({ pickups: Pickups }),
    player: Place,
    input: Type.Object({ dx: Axis, dy: Axis }),
    seats: SEATS,
    tickRate: TICK_RATE,
  },
  (arena) =>
    arena
      .onCreate(() => ({ pickups: isInMap ? new Map() : {} }))
      .onLoad((room) => {
        const { pickups } = room.state;
        referee.rooms.set(room.id, () => ({
          pickups: pickups instanceof Map ? Object.fromEntries(pickups) : pickups,
          players: room.players,
        }));
        return new Scene((key, spot: Spot) =>
          pickups instanceof Map ? pickups.set(key, spot).get(key)! : (pickups[key] = spot),
        );
      })
      .onJoin((_seat, room) => room.local.newSpot())
      .onTick((room) => {
        if (!referee.isPlaying) return;
        room.local.movePickups();
        for (const seat of room.seats) room.local.walk(seat.player, seat.input);
      }),
);

export default app;
