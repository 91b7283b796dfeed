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
const Moves = Type.Object({ moves: Type.Array(Move) });
const Rich = Type.Object({
  seq: Type.Integer(),
  player: Type.Object({
    id: Type.String({ maxLength: 32 }),
    name: Type.String({ maxLength: 32 }),
    level: Type.Integer({ minimum: 1 }),
    guild: Type.Optional(Type.String({ maxLength: 32 })),
  }),
  position: Type.Object({ x: Type.Number(), y: Type.Number(), z: Type.Number() }),
  items: Type.Array(
    Type.Object({ id: Type.Integer(), count: Type.Integer(), note: Type.Optional(Type.String()) }),
    { maxItems: 50 },
  ),
  chat: Type.Optional(Type.String({ maxLength: 200 })),
});
const Room = Type.Object({ room: Type.String() });
const Burst = Type.Object({ room: Type.String(), count: Type.Integer(), payload: Move });

const protobuf = process.env.BENCH_PROTOBUF === '1';

export default createApp()
  .method('bench.main.echo', { input: Move, output: Move, protobuf }, (move) => move)
  .method('bench.main.echoMany', { input: Moves }, (moves) => moves)
  .method('bench.main.echoRich', { input: Rich, output: Rich }, (message) => message)
  .method('bench.main.join', { input: Room }, async ({ room }, ctx) => {
    await ctx.channel(room).join(ctx.session);
    return {};
  })
  .method('bench.main.blast', { input: Burst }, ({ room, count, payload }, ctx) => {
    for (let left = count; left > 0; left--) ctx.channel(room).push('onTick', payload);
    return {};
  });
