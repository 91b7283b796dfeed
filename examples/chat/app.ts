import { type Channel, RpcError, type Static, Type, createApp } from 'pomelod';

const Room = Type.String({ pattern: '^\\w{1,32}$' });
const Line = Type.Object({ from: Type.String(), text: Type.String(), at: Type.Number() });
const Presence = Type.Object({ room: Room, names: Type.Array(Type.String()) });

const app = createApp({ dictionary: true })
  .onConnect(async ({ user: { name }, session }) => {
    // Anyone may take any name here. A real game checks a token instead.
    if (name !== undefined && (typeof name !== 'string' || name.trim() === '' || name.length > 24)) {
      throw new RpcError('BAD_NAME', 'A name has 1 to 24 characters');
    }
    await session.bind(name ?? `guest-${session.id.slice(0, 4)}`);
  })
  .method(
    'chat.room.say',
    {
      description: 'Says something in a room.',
      input: Type.Object({ room: Room, text: Type.String({ minLength: 1, maxLength: 500 }) }),
      rateLimit: '20/s',
    },
    ({ room, text }, ctx) => {
      ctx.channel(`/room/${room}`).publish({ from: ctx.session.uid, text, at: Date.now() });
      return { sent: true };
    },
  )
  .stream(
    'chat.room.search',
    {
      description: "Finds text in a room's history.",
      input: Type.Object({ room: Room, text: Type.String() }),
      output: Line,
    },
    async function* ({ room, text }, ctx) {
      const lines = await ctx.channel(`/room/${room}`).history<Static<typeof Line>>();
      yield* lines.filter((line) => line.text.includes(text));
    },
  )
  // In a cluster, one node handles all of a room's lines, so everyone sees them in the same order.
  .route<{ room: string }>('chat', ({ room }) => room)
  .push('onPresence', { description: 'Who is in a room now.', schema: Presence })
  .channel('/room/:id', {
    subscribe: true,
    output: Line,
    history: { size: 50 },
    onJoin: ({ channel, params }) => announce(channel, params.id),
    onLeave: ({ channel, params }) => announce(channel, params.id),
  });

async function announce(channel: Channel, room: string): Promise<void> {
  const names = new Set((await channel.members()).map(({ uid }) => uid));
  channel.push('onPresence', { room, names: [...names].sort() });
}

export default app;
