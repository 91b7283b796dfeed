// The game that every node runs. Each handler writes to the journal what it really did.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError, Type, createApp } from 'pomelod';
import { openDatabase, sql } from 'pomelod/sql';
import { presence } from './presence.js';
import { endTables, tables } from './tables.js';
import { queues } from './queues.js';

const { chaos } = globalThis;
const { record } = chaos;
const input = Type.Object({ id: Type.String() });

/** A handler that notes its start, and answers with the call's id unless `work` returns something. */
const noted = (work) => async (params, ctx) => {
  record('ran', { id: params.id });
  return (await work(params, ctx)) ?? params.id;
};

const work = noted(async ({ takes, fails }) => {
  if (takes) await sleep(takes);
  // The daemon uses this name too, for a call that did not run.
  if (fails) throw new RpcError('NOT_FOUND', 'The handler failed as asked');
});

const say = noted((_params, { channel }) => {
  const publication = { origin: process.pid, number: ++chaos.publications };
  record('published', publication);
  channel('/all').publish(publication);
});

const buy = noted(async ({ id, fails }, { services }) => {
  const receipt = randomUUID();
  await sql`insert into purchases values (${id}, ${receipt})`.execute(services.db.builder);
  if (fails) throw new RpcError('NOT_FOUND', 'The handler failed as asked');
  return receipt;
});

const join = noted(async ({ id, leaves }, { channel, session }) => {
  await channel(`/team/${id}`).join(session);
  if (leaves) await channel(`/team/${id}`).leave(session);
  record(leaves ? 'left' : 'joined', { id, session: session.id });
});

const set = noted(async ({ id }, { session }) => {
  await session.set(id, true);
  record('set', { id, session: session.id });
});

const kick = noted(async ({ id, victim }, { kickUsers }) => {
  await kickUsers(victim);
  record('kicked', { id, victim });
});

/** Pushes before, in and after a call to the other backend. Without that one, the chain ends early. */
const chain = noted(async ({ id }, { session, call, node, nodes }) => {
  const to = nodes('game').find((each) => each.id !== node.id)?.id ?? node.id;
  session.push('step', { id, step: 1 });
  await call('game.step', { id }, { to }).then(
    () => session.push('step', { id, step: 3 }),
    () => undefined,
  );
});

/** The pushes arrive before the reply, so the caller then knows which of these channels it hears. */
function audit({ teams }, { channel, session }) {
  for (const id of teams) channel(`/team/${id}`).push('probe', id);
  return { session: session.id, keys: session.keys() };
}

/** Ends the sessions that clients have left behind, and returns how many there were. */
async function sweep(_params, { broadcast }) {
  const found = [];
  await broadcast('none', {}, { filter: (session) => void found.push(session) });
  await Promise.all(found.map((session) => session.kick()));
  return found.length;
}

export default createApp()
  .service(
    'db',
    (_services, ctx) =>
      openDatabase(ctx, {
        url: process.env.CHAOS_DATABASE,
        migrations: new URL('migrations', import.meta.url),
      }),
    { roles: 'shop' },
  )
  .onConnect(async ({ user, session }) => {
    await session.bind(user.name);
    record('opened', { session: session.id, player: user.name });
  })
  .onClose(({ session, reason }) => record('closed', { session: session.id, reason }))
  .use(tables)
  .channel('/all', { subscribe: true })
  .use(presence)
  .use(queues)
  // A route without a dot runs on the node that holds the session.
  .method('work', { input }, work)
  .method('say', { input }, say)
  .method('set', { input }, set)
  .method('game.work', { input }, work)
  .method('game.say', { input }, say)
  .method('game.set', { input }, set)
  .method(
    'game.show',
    { input },
    noted(({ isShown }, { session }) => session.set('isShown', isShown)),
  )
  .method('game.join', { input }, join)
  .method('game.chain', { input }, chain)
  .method('game.step', { input }, ({ id }, { session }) => session.push('step', { id, step: 2 }))
  .method('game.kick', { input }, kick)
  .method('shop.buy', { input, transactional: true }, buy)
  .method('audit', audit)
  .method('endTables', endTables)
  .method('sweep', sweep)
  .method('plant', ({ bug }) => chaos.plant(bug))
  .method('view', (_params, { nodes }) => nodes().filter(({ draining }) => !draining).length)
  .method('everywhere', ({ route, params }, { call }) => call(route, params, { to: '*' }));
