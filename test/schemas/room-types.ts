// A room for the type tests, and a client's right and wrong uses of it.

export const ROOM_DECLARATION = `
  .room('arena', {
    params: Type.Object({ mode: Type.Enum(['duel', 'team']) }),
    state: Type.Object({
      pickups: Type.Record(Type.String(), Type.Object({ x: Type.Number({ precision: 0.1 }), trap: Type.Boolean({ visible: 'server' }) })),
      teams: Type.Record(Type.String(), Type.Object({ flags: Type.Record(Type.String(), Type.Integer()) })),
      units: Type.Map(Type.Integer(), Type.Object({ hp: Type.Integer(), plan: Type.String({ visible: 'server' }) })),
      mood: Type.Optional(Type.Enum(['calm', 'wild'], { visible: 'server' })),
      round: Type.Integer({ default: 1 }),
      seed: Type.Optional(Type.Bytes({ visible: 'server' })),
    }),
    player: {
      type: 'object',
      properties: { score: { type: 'integer' }, hand: { type: 'array', items: { type: 'integer' }, visible: 'owner' } },
      required: ['score', 'hand'],
    },
    input: Type.Object({ dx: Type.Number() }),
    tickRate: 20,
    match: { rating: ({ params, session }) => params.mode.length + session.id.length },
  }, (arena) => arena
    .onCreate(() => ({ pickups: {}, teams: {}, units: new Map(), round: 1 }))
    .onJoin((_seat, _room, { party }) => ({ score: party?.length ?? 0, hand: [] }))
    .onMatch((room) => room.state.round++ + room.state.units.get(1)!.plan.length)
    .view('units', (_seat, room) => room.state.units.keys())
    .method('play', { input: Type.Object({ card: Type.Integer() }), output: Type.Boolean() }, (_card, { room }) => room.state.seed !== undefined)
    .push('goal', { schema: Type.Object({ scorer: Type.String() }) }))
  .room('lobby', {})`;

export const ROOM_CALLS = `
const room: import('pomelod/client').Room<App, 'arena'> = await client.rooms('arena').join({ mode: 'duel' });
room.params.mode satisfies 'duel' | 'team';
room.state.round satisfies number;
room.me.hand satisfies number[];
room.smoothed().state.pickups.a!.x satisfies number;
(await room.call('play', { card: 1 })) satisfies boolean;
room.input({ dx: 1 }) satisfies number;
room.onPush('goal', ({ scorer }) => scorer.length);
room.onAdd('pickups', ({ x }) => x.toFixed());
room.onAdd('units', ({ hp }) => hp.toFixed());
room.state.units[1]!.hp satisfies number;
// @ts-expect-error: only the server sees it, also in a Map
room.state.units[1]!.plan;
room.onAdd('players', ({ score }) => score.toFixed());
room.onRemove('teams.red.flags', (flag) => flag.toFixed());
client.rooms('arena').watch(([first]) => first?.params.mode.length);
await client.rooms('arena').join({ mode: 'team' }, { party: { code: 'red', size: 2 }, onQueue: ({ waiting }) => waiting.toFixed() });
// @ts-expect-error: a party needs its size
await client.rooms('arena').join({ mode: 'team' }, { party: { code: 'red' } });
const lobby = await client.rooms('lobby').join();
// @ts-expect-error: only the server sees it
room.state.seed;
// @ts-expect-error: only the server sees it, at any depth
room.state.pickups.a!.trap;
// @ts-expect-error: only the server sees it, from a builder with overloads
room.state.mood;
// @ts-expect-error: only its owner sees it
room.players.a!.hand;
// @ts-expect-error: it is hidden in the smoothed state too
room.smoothed().players.a!.hand;
// @ts-expect-error: no such method
await room.call('cheat', {});
// @ts-expect-error: a wrong parameter
await room.call('play', { card: 'ace' });
// @ts-expect-error: a wrong input
room.input({ dx: 'left' });
// @ts-expect-error: this room takes no input
lobby.input({});
// @ts-expect-error: this room has no methods
await lobby.call('play', { card: 1 });
// @ts-expect-error: no record
room.onAdd('round', () => {});
// @ts-expect-error: no such kind
client.rooms('garden');
// @ts-expect-error: missing params
await client.rooms('arena').join();
// @ts-expect-error: there may be no seat
(await client.rooms('arena').rejoin()).id;
const asUntyped: Client = client;
asUntyped satisfies Client<App>;
const untyped = await new Client('tcp://127.0.0.1').rooms('any').join({ any: 1 });
untyped.onAdd('any.path', () => untyped.call('any', untyped.input(1)));
`;
