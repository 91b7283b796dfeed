// The arena as it is, and a line on stdout for each tick, call and end.
import app from '../../examples/arena/app.js';

const { hooks } = app[Symbol.for('pomelod.definition')].rooms[0];
const { onTick } = hooks;
const note = (...words) => console.log(words.join(' '));

hooks.onTick = (room, ...rest) => (note('tick', room.id, room.tick), onTick(room, ...rest));
hooks.onEnd = (room) => note('end', room.id);

export default app.use(
  'arena.play',
  (_card, { seat, room }, next) => (note('call', room.id, seat.id), next()),
);
