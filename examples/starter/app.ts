import { RpcError, Type, createApp } from 'pomelod';

// This lives in one process and ends with it. Keep what must last in a database.
const scores = new Map<string, number>();

const app = createApp()
  .onConnect(async ({ user, session }) => {
    // A real game checks a token here.
    await session.bind(typeof user.name === 'string' && user.name !== '' ? user.name : 'guest');
  })
  .method(
    'game.score.add',
    { input: Type.Object({ points: Type.Integer({ minimum: 1 }) }) },
    ({ points }, ctx) => {
      if (points > 100) throw new RpcError('TOO_GOOD', 'Nobody scores that much at once');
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
