// A kind of room with a queue. A lone player gets a room after a while, so every place in the queue must come to an end.
import { Type, createApp } from 'pomelod';

const { record } = globalThis.chaos;

export const queues = createApp().room(
  'bout',
  { params: Type.Object({ round: Type.String() }), seats: 3, hold: '10s', match: { min: 1, wait: '700ms' } },
  (bout) => bout.onJoin((seat, room) => record('boutSeat', { player: seat.uid, room: room.id })),
);
