import { Type, createApp } from 'pomelod';

export type Json = string | number | Json[] | { [key: string]: Json };

const shop = createApp()
  .method('shop.buy', { input: Type.Object({ item: Type.String() }) }, async ({ item }) => ({
    owned: [item],
  }))
  .method('shop.restock', { internal: true }, () => 0);

export default createApp()
  .onConnect(({ session }) => session.bind('player'))
  .method(
    'game.move',
    {
      input: Type.Object({ x: Type.Number(), run: Type.Optional(Type.Boolean()) }),
      aliases: ['game.walk'],
    },
    ({ x }) => ({ at: x }),
  )
  .method(
    'game.vote',
    {
      input: {
        type: 'object',
        properties: {
          choice: { enum: ['yes', 'no'] },
          weights: { type: 'array', items: { type: 'integer' } },
        },
        required: ['choice'],
      },
      output: { type: 'object', properties: { agreed: { type: 'boolean' } }, required: ['agreed'] },
    },
    ({ choice }) => ({ agreed: choice === 'yes' }),
  )
  .method('game.time', () => 7)
  .method('game.rename', ({ name }: { name: string }) => name)
  .method('game.save', (): [number, Json] => [1, {}])
  .method('game.leave', () => {})
  .method('game.season', () => ({ ends: new Date(0), rounds: [{ starts: new Date(0) }] }))
  .method('game.wipe', { internal: true, aliases: ['game.clear'] }, () => true)
  .use('game.*', (_params, _ctx, next) => next())
  .stream('game.replay', { input: Type.Object({ from: Type.Integer() }) }, async function* ({ from }) {
    yield { turn: from };
  })
  .push('onHit', { schema: Type.Object({ hp: Type.Integer() }) })
  .channel('/room/:id', {
    subscribe: ({ params }) => params.id.length > 0,
    publish: ({ data }) => data.text.length > 0,
    input: Type.Object({ text: Type.String() }),
    output: Type.Object({ text: Type.String(), from: Type.String() }),
  })
  .use(shop);
