// Each test breaks one node's link to Redis at one step of a move, a change or a drain.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { startCluster } from '../support/cluster.js';
import { connectClient, portOf } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { Collector, failureOf, nextEvent } from '../support/waiting.js';

/** Two frontends and a backend. Each reaches Redis through a proxy of its own. */
async function startNodes(t, options = {}) {
  const [hooks, sessions] = [new Collector<string>(), new Collector()];
  const note =
    (hook: string) =>
    ({ session }) =>
      hooks.add(`${hook} ${session.id}`);
  const app = createApp()
    .onConnect(({ user, session }) => session.bind(user.name))
    .onClose(note('close'))
    .method('state', (_params, { session, node }) => ({
      id: session.id,
      node: node.id,
      uid: session.uid,
      gold: session.get('gold'),
    }))
    .method('limited', { rateLimit: '2/h' }, () => 'ok')
    .method('game.meet', (_params, { session }) => sessions.add(session))
    .channel('/room/:id', { subscribe: true, onLeave: note('leave') });
  const cluster = await startCluster(t, app, { drainTimeout: 10_000, ...options });
  async function start(id: string, own = {}) {
    const link = await startProxy(t, cluster.redis.url);
    return { ...(await cluster.node(id, { role: 'connector', redis: link.url, ...own })), link };
  }
  async function login(server, name: string) {
    const proxy = await startProxy(t, server.url);
    const client = await connectClient(t, proxy.url, { user: { name } });
    const [heard, gaps, kicks] = [new Collector(), new Collector(), new Collector()];
    client.on('gap', gaps.add).on('kicked', kicks.add).onPush('onN', heard.add);
    await client.subscribe('/room/1', heard.add);
    const { id } = await client.rpcPromise('state');
    function goTo({ url }) {
      proxy.target = portOf(url);
      proxy.cut();
      proxy.restore();
      return nextEvent(client, 'connected').then(([, { resumed }]) => resumed);
    }
    const hooksRun = () => hooks.items.filter((line) => line.endsWith(id)).map((line) => line.split(' ')[0]);
    return { client, proxy, id, heard, gaps, kicks, goTo, hooksRun };
  }
  const closed = ({ id }) => hooks.find((line) => line === `close ${id}`);
  return { cluster, start, login, sessions, closed };
}

/** Takes the link down when these bytes are about to pass, so that they are lost. */
function breakAt({ link }, direction: string, marker: string): Promise<void> {
  return new Promise((resolve) => {
    link.onBytes = (way, bytes) => {
      if (way !== direction || !bytes.includes(marker)) return;
      link.onBytes = undefined;
      link.goDown();
      resolve();
    };
  });
}

function nextLog({ logs }, text: string) {
  const from = logs.items.length;
  return logs.until((lines) => lines.slice(from).some(({ msg }) => msg.startsWith(text)));
}

async function cutOff(node): Promise<void> {
  node.link.goDown();
  await nextLog(node, 'Cut off');
}

async function rejoin(node): Promise<void> {
  node.link.restore();
  await nextLog(node, 'Rejoined');
}

const STEPS_OF_A_MOVE = [
  ['the claim is sent', 'claimant', 'up', '"claim"'],
  ['the claim arrives', 'holder', 'down', '"claim"'],
  ['the session is sent', 'holder', 'up', '"shipment"'],
  ['the session arrives', 'claimant', 'down', '"shipment"'],
  ['Redis is asked to decide', 'claimant', 'up', '\r\nclaimant\r\n'],
  ['the decision arrives', 'claimant', 'down', '\r\nclaimant\r\n'],
  ['the confirmation is sent', 'claimant', 'up', '"value":true'],
  ['the confirmation arrives', 'holder', 'down', '"value":true'],
];

test('a move that is cut at any step leaves the session on exactly one node', async (t) => {
  const { start, login, closed } = await startNodes(t);
  const nodes = { holder: await start('a'), claimant: await start('b') };
  for (const [step, side, direction, marker] of STEPS_OF_A_MOVE) {
    const player = await login(nodes.holder, step);
    const broken = breakAt(nodes[side], direction, marker);
    const back = player.goTo(nodes.claimant);
    await broken;
    await rejoin(nodes[side]);
    // While its holder is cut off, a session cannot be found, and its client may start a new one.
    if (!(await back)) assert.equal(side, 'holder', step);
    const members = await nodes.claimant.daemon.channel('/room/1').members();
    assert.equal(members.filter(({ sessionId }) => sessionId === player.id).length, 1, step);
    await nodes.holder.daemon.kickUsers(step);
    await closed(player);
    assert.deepEqual(player.hooksRun(), ['leave', 'close'], step);
  }
});

for (const [step, side, direction, marker] of STEPS_OF_A_MOVE.slice(2)) {
  test(`a drain keeps its session when the ${side} is cut off as ${step}`, async (t) => {
    const { start, login } = await startNodes(t);
    const nodes = { holder: await start('a'), claimant: await start('b') };
    const player = await login(nodes.holder, 'ann');
    const broken = breakAt(nodes[side], direction, marker);
    const drained = nodes.holder.daemon.close();
    await broken;
    await Promise.all([rejoin(nodes[side]), drained]);
    assert.equal(await player.goTo(nodes.claimant), true);
    assert.deepEqual([(await player.client.rpcPromise('state')).id, player.hooksRun()], [player.id, []]);
  });
}

test('a session that is taken back from a failed move has missed nothing', async (t) => {
  const { start, login } = await startNodes(t);
  const [a, b, c] = [await start('a'), await start('b'), await start('c')];
  const player = await login(a, 'ann');
  b.link.onBytes = (_way, bytes) => {
    if (!bytes.includes('"shipment"')) return;
    b.link.mute('up', 'down');
    c.daemon.channel('/room/1').publish('between two nodes');
    void c.daemon
      .channel('sync')
      .history()
      .then(() => b.link.goDown());
  };
  void player.goTo(b);
  await nextLog(b, 'Cut off');
  assert.equal(await player.goTo(a), true);
  await player.client.rpcPromise('state');
  assert.deepEqual([player.heard.items, player.gaps.items], [['between two nodes'], []]);
  await rejoin(b);
});

test('a move carries what is left of a rate limit', async (t) => {
  const { start, login } = await startNodes(t);
  const [a, b] = [await start('a'), await start('b')];
  const { client, goTo } = await login(a, 'ann');
  await client.rpcPromise('limited');
  await goTo(b);
  await goTo(a);
  await client.rpcPromise('limited');
  await goTo(b);
  assert.equal((await failureOf(client.rpcPromise('limited'))).error, 'RATE_LIMITED');
});

test('changes to a session whose node is cut off take effect in order when it is back', async (t) => {
  const { start, login, sessions, cluster } = await startNodes(t);
  const [back, front] = [await start('back', { role: 'game', listen: 'none' }), await start('front')];
  const channel = (name: string) => back.daemon.channel(name);
  const faults = {
    'before the change': () => cutOff(front),
    'as the change arrives': () => void breakAt(front, 'down', '"tie"'),
    'as the answer is sent': () => void breakAt(front, 'up', '{"answers":[true]}'),
  };
  for (const [when, fault] of Object.entries(faults)) {
    const { client, heard, gaps } = await login(front, when);
    await client.rpcPromise('game.meet');
    const session = await sessions.next();
    await fault();
    await channel('/kept').join(session);
    await Promise.all([channel('/left').join(session), channel('/left').leave(session)]);
    await Promise.all([
      session.set('gold', 1),
      session.set('gold', 2),
      session.unbind(),
      session.bind('bob'),
    ]);
    await Promise.all([rejoin(front), gaps.next()]);
    for (const name of ['/left', '/kept']) channel(name).push('onN', name);
    const { uid, gold } = await client.rpcPromise('state');
    assert.deepEqual([await heard.count(1), uid, gold], [['/kept'], 'bob', 2], when);

    const entries = await cluster.redis.command('XLEN', 'pomelod:journal');
    await Promise.all([session.set('gold', 4), session.set('gold', 3)]);
    await channel('sync').history();
    assert.equal(await cluster.redis.command('XLEN', 'pomelod:journal'), entries);
    await cutOff(front);
    await rejoin(front);
    assert.equal((await client.rpcPromise('state')).gold, 3, `${when}: a second cut repeats no change`);
  }
});

test('a change by a node that is cut off says whether it may have taken effect', async (t) => {
  const { start, login, sessions } = await startNodes(t);
  const [back, front] = [await start('back', { role: 'game', listen: 'none' }), await start('front')];
  await (await login(front, 'ann')).client.rpcPromise('game.meet');
  const session = await sessions.next();
  void breakAt(back, 'down', '{"answers":[true]}');
  const join = () => failureOf(back.daemon.channel('/room/2').join(session));
  assert.deepEqual(
    [await join(), await join()].map(({ error, ran }) => `${error} ${ran}`),
    ['UNAVAILABLE maybe', 'UNAVAILABLE no'],
  );
  await rejoin(back);
});

test('parked sessions get the changes that were made while they were in Redis', async (t) => {
  const { start, login, sessions } = await startNodes(t);
  // The backend is full with one session of its own, so it takes no other.
  const back = await start('back', { role: 'game', maxClients: 1 });
  await login(back, 'resident');
  const a = await start('a');
  const [ann, cheat] = [await login(a, 'ann'), await login(a, 'cheat')];
  await ann.client.rpcPromise('game.meet');
  const session = await sessions.next();
  await a.daemon.close();
  await Promise.all([
    session.set('gold', 5),
    back.daemon.channel('/joined').join(session),
    back.daemon.channel('/added').add('ann'),
    back.daemon.kickUsers('cheat', 'banned'),
  ]);
  const b = await start('b');
  void cheat.goTo(b);
  assert.deepEqual([await ann.goTo(b), await cheat.kicks.next()], [true, 'banned']);
  for (const name of ['/joined', '/added']) back.daemon.channel(name).push('onN', name);
  assert.deepEqual(
    [await ann.heard.count(2), (await ann.client.rpcPromise('state')).gold],
    [['/joined', '/added'], 5],
  );
});

test('a cut while sessions are parked or taken up neither loses nor doubles one', async (t) => {
  const { start, login, cluster } = await startNodes(t);
  const [a, b] = [await start('a'), await start('b', { maxClients: 1 })];
  const resident = await login(b, 'resident');
  const player = await login(a, 'ann');
  a.link.onBytes = (_way, bytes) => bytes.includes('parkedAt') && breakAt(a, 'down', '$-1');
  const drained = a.daemon.close();
  await nextLog(a, 'Cut off');
  await Promise.all([rejoin(a), drained]);
  assert.equal(await cluster.redis.command('LLEN', 'pomelod:parked'), 1);
  b.link.onBytes = (_way, bytes) => bytes.includes('sha1hex') && breakAt(b, 'down', ':1\r\n');
  await resident.client.close();
  await nextLog(b, 'Cut off');
  await rejoin(b);
  assert.deepEqual([await player.goTo(b), player.hooksRun()], [true, []]);
});

test('a node that is stopped in the middle of a move, and stays cut off, runs the hooks', async (t) => {
  const { start, login } = await startNodes(t, { drainTimeout: 1000 });
  const [a] = [await start('a'), await start('b')];
  const player = await login(a, 'ann');
  await Promise.all([breakAt(a, 'up', '"shipment"'), a.daemon.close()]);
  assert.deepEqual(player.hooksRun(), ['leave', 'close']);
});

test('a kick by a node that is cut off is known to the others once it is back', async (t) => {
  const { start, login } = await startNodes(t);
  const [a, b] = [await start('a'), await start('b')];
  const player = await login(a, 'cheat');
  player.proxy.goDown();
  await cutOff(a);
  assert.equal((await failureOf(a.daemon.kickUsers('cheat', 'banned'))).ran, 'maybe');
  await rejoin(a);
  await a.daemon.channel('sync').history();
  void player.goTo(b);
  assert.equal(await player.kicks.next(), 'banned');
});

test('readers get a gap for a node that stops while it is cut off', async (t) => {
  const { start, login } = await startNodes(t, { drainTimeout: 500 });
  const [a, b] = [await start('a'), await start('b')];
  const { gaps } = await login(b, 'reader');
  await cutOff(a);
  a.daemon.channel('/room/1').publish('never sent');
  await a.daemon.close();
  assert.deepEqual(await gaps.next(), { reason: 'cluster' });
  await start('replacement');
  assert.deepEqual(await gaps.next(), { reason: 'cluster' });
});

test('a session that moves takes the gap for a vanished node along, but none for a drained one', async (t) => {
  const { start, login, cluster } = await startNodes(t);
  const [a, b, drained, vanished] = [await start('a'), await start('b'), await start('c'), await start('d')];
  const { client, gaps, goTo } = await login(a, 'reader');
  await drained.daemon.close();
  await goTo(b);
  await client.rpcPromise('state');
  assert.deepEqual(gaps.items, []);
  await cutOff(vanished);
  await cluster.changes.until(() => b.daemon.nodes().length === 2);
  await goTo(a);
  await client.rpcPromise('state');
  assert.deepEqual(gaps.items, [{ reason: 'cluster' }]);
  await rejoin(vanished);
});

test('a holder does not take a session back because Redis lost the decision while the claimant was away', async (t) => {
  const { cluster, start, login, closed } = await startNodes(t);
  const [holder, claimant] = [await start('a'), await start('b')];
  const player = await login(holder, 'ann');
  const broken = breakAt(holder, 'down', '"value":true');
  assert.equal(await player.goTo(claimant), true);
  await broken;
  await cutOff(claimant);
  await cluster.redis.command('FLUSHALL');
  await rejoin(holder);
  // The holder has renewed its entry twice by then, which is longer than it waits for nodes in general.
  let renewals = 0;
  await new Promise((resolve) => {
    holder.link.onBytes = (_way, bytes) => bytes.includes('\r\nrenew\r\n') && ++renewals === 2 && resolve();
  });
  await rejoin(claimant);
  await holder.daemon.kickUsers('ann');
  await closed(player);
  await Promise.all([holder.daemon.close(), claimant.daemon.close()]);
  assert.deepEqual(player.hooksRun(), ['leave', 'close']);
});
