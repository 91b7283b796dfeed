import { Type, createApp } from 'pomelod';

const Move = Type.Object({
  uid: Type.Integer(),
  name: Type.String({ maxLength: 32 }),
  x: Type.Number(),
  y: Type.Number(),
  hp: Type.Integer(),
  action: Type.String(),
  ts: Type.Integer(),
});
const Room = Type.Object({ room: Type.String() });
const Burst = Type.Object({ room: Type.String(), count: Type.Integer(), payload: Move });

export default createApp()
  .method('bench.main.echo', { input: Move }, (move) => move)
  .method('bench.main.join', { input: Room }, ({ room }, ctx) => ctx.channel(room).join(ctx.session))
  .method('bench.main.blast', { input: Burst }, ({ room, count, payload }, ctx) => {
    for (let left = count; left > 0; left--) ctx.channel(room).push('onTick', payload);
  });
