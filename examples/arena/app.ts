import { createHash, randomInt } from 'node:crypto';
import { type Static, Type, createApp } from 'pomelod';
import * as rules from './rules.js';

const Card = Type.Enum(['dash', 'pulse', 'magnet', 'shield', 'mine']);
const Hidden = Type.Number({ visible: 'server' });
const Axis = Type.Number({ minimum: -1, maximum: 1 });
const Spot = { x: Type.Number({ precision: 0.1 }), y: Type.Number({ precision: 0.1 }) };
const Body = { ...Spot, vx: Hidden, vy: Hidden };
const Ship = {
  ...Body,
  name: Type.String(),
  hue: Type.Integer(),
  score: Type.Integer(),
  power: Type.Enum(['none', 'dash', 'magnet', 'shield', 'stunned']),
  powerLeft: Hidden,
};
const recordOf = <Fields extends Parameters<typeof Type.Object>[0]>(fields: Fields) =>
  Type.Record(Type.String(), Type.Object(fields));

const Player = Type.Object({ ...Ship, hand: Type.Array(Card, { visible: 'owner' }) });
const State = Type.Object({
  phase: Type.Enum(['ready', 'play', 'over']),
  clock: Type.Number({ precision: 0.1 }),
  radius: Type.Integer(),
  bumpers: Type.Array(Type.Object({ ...Spot, radius: Type.Integer() })),
  pickups: recordOf({ ...Body, worth: Type.Integer(), age: Hidden }),
  mines: recordOf({ ...Spot, hue: Type.Integer(), age: Hidden }),
  blasts: recordOf({ ...Spot, hue: Type.Integer(), radius: Type.Integer(), age: Hidden }),
  bots: recordOf({ ...Ship, hand: Type.Array(Card, { visible: 'server' }) }),
  result: Type.Array(Type.Object({ name: Type.String(), hue: Type.Integer(), score: Type.Integer() })),
  seed: Hidden,
  nextId: Hidden,
});
export type State = Static<typeof State>;
export type Ship = Static<typeof Player>;

export default createApp()
  .onConnect(async ({ user: { secret }, session }) => {
    // A guest is whoever knows the secret, so a reload gets the same seat. A real game checks a token here.
    if (typeof secret === 'string')
      await session.bind(`guest:${createHash('sha256').update(secret).digest('base64url')}`);
  })
  .method('guest.rename', { input: Type.String({ pattern: '\\S', maxLength: 16 }) }, (name, { session }) =>
    session.set('name', name.trim()),
  )
  .room(
    'arena',
    {
      params: Type.Object({ minutes: Type.Enum([1, 3], { default: 1 }) }),
      state: State,
      player: Player,
      input: Type.Object({ dx: Axis, dy: Axis }),
      seats: 6,
      tickRate: 20,
      listed: true,
    },
    (arena) =>
      arena
        .onCreate((room) => {
          room.after(rules.DEAL_MS, 'deal');
          return rules.newArena(randomInt(2 ** 32));
        })
        .onJoin((_seat, room, { session }) => rules.newPlayer(room, session.get<string>('name') ?? 'Guest'))
        .onTick(rules.step)
        .method('play', { input: Card }, (card, { room, seat }) => rules.play(room, seat.player, card))
        .timer('deal', (room) => {
          rules.deal(room);
          room.after(rules.DEAL_MS, 'deal');
        }),
  );
