import { Type, createApp } from 'pomelod';

const WIDTH = 640;
const HEIGHT = 400;

interface Player {
  id: string;
  name: string;
  /** Picks the colour. */
  seat: number;
  x: number;
  y: number;
}

const players = new Map<string, Player>();
let seats = 0;

export default createApp({ dictionary: true })
  .onConnect(({ user: { name }, session }) =>
    session.set('name', typeof name === 'string' ? name.slice(0, 16) : 'guest'),
  )
  .method(
    'room.player.move',
    {
      input: Type.Object({
        x: Type.Number({ minimum: 0, maximum: WIDTH }),
        y: Type.Number({ minimum: 0, maximum: HEIGHT }),
      }),
      rateLimit: '60/s',
    },
    ({ x, y }, { session, channel }) => {
      const seat = players.get(session.id)?.seat ?? seats++;
      const player = { id: session.id, name: session.get<string>('name')!, seat, x, y };
      players.set(player.id, player);
      channel('/room').publish(player);
      return { id: player.id };
    },
  )
  .method('room.player.list', () => [...players.values()])
  // A player who falls behind gets only the newest position of each of the others.
  .channel('/room', { subscribe: true, slow: { latest: 'id' } })
  // A dropped link is not a close, so a player keeps the seat while reconnecting.
  .onClose(({ session }, { channel }) => {
    if (players.delete(session.id)) channel('/room').publish({ id: session.id, left: true });
  });
