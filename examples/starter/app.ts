import { RpcError, Type, createApp } from 'pomelod';

const SIZE = 600;
const SPEED = 220;
const REACH = 26;

const Spot = { x: Type.Number({ precision: 0.1 }), y: Type.Number({ precision: 0.1 }) };
const Axis = Type.Number({ minimum: -1, maximum: 1 });

const anywhere = () => ({ x: 20 + Math.random() * (SIZE - 40), y: 20 + Math.random() * (SIZE - 40) });
const inside = (at: number) => Math.min(Math.max(at, 0), SIZE);

const app = createApp()
  .onConnect(async ({ user, session }) => {
    // A real game checks a token here. A seat belongs to its user, so a reload of the page keeps it.
    await session.bind(typeof user.name === 'string' && user.name !== '' ? user.name : session.id);
  })

  // A room is one match. Change its plain objects, and every player has a live copy.
  .room(
    'arena',
    {
      state: Type.Object({ gems: Type.Record(Type.String(), Type.Object(Spot)) }),
      player: Type.Object({ ...Spot, hue: Type.Integer(), score: Type.Integer() }),
      input: Type.Object({ dx: Axis, dy: Axis }),
      seats: 8,
      tickRate: 20,
    },
    (arena) =>
      arena
        .onCreate((room) => {
          room.after('1s', 'addGem');
          return { gems: { a: anywhere(), b: anywhere(), c: anywhere() } };
        })
        .onJoin(() => ({ ...anywhere(), hue: Math.floor(Math.random() * 360), score: 0 }))
        .onTick((room, dt) => {
          for (const { player, input: { dx, dy } = { dx: 0, dy: 0 } } of room.seats) {
            const step = (SPEED * dt) / Math.max(Math.hypot(dx, dy), 1);
            player.x = inside(player.x + dx * step);
            player.y = inside(player.y + dy * step);
            for (const [id, gem] of Object.entries(room.state.gems)) {
              if (Math.hypot(gem.x - player.x, gem.y - player.y) > REACH) continue;
              delete room.state.gems[id];
              player.score += 1;
            }
          }
        })
        .timer('addGem', (room) => {
          if (Object.keys(room.state.gems).length < 10) room.state.gems[room.tick] = anywhere();
          room.after('1s', 'addGem');
        }),
  )

  // What is not part of a match is a service, a method or a channel. client.ts uses these three.
  // A service outlasts a reload, but not the process. Keep what must last in a database. SQLite needs no install on
  // Node 22 and later. Import openDatabase from 'pomelod/sql', and add:
  //   .service('db', (_services, ctx) => openDatabase(ctx, { url: 'sqlite:game.db', utc: true }))
  .service('scores', () => new Map<string, number>())
  .method(
    'game.score.add',
    { input: Type.Object({ points: Type.Integer({ minimum: 1 }) }) },
    ({ points }, ctx) => {
      if (points > 100) throw new RpcError('TOO_GOOD', 'Nobody scores that much at once');
      const { scores } = ctx.services;
      const player = ctx.session.uid!;
      const score = (scores.get(player) ?? 0) + points;
      scores.set(player, score);
      ctx.channel('/scores').publish({ player, score });
      return { score };
    },
  )
  .channel('/scores', {
    subscribe: true,
    output: Type.Object({ player: Type.String(), score: Type.Integer() }),
  });

export default app;
