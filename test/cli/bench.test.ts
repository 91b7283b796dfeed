import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError, Type, createApp } from 'pomelod';
import { Run } from '../../daemon/cli/bench/run.js';
import { complaintOf, outputOf } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { startCommand } from '../support/processes.js';
import { never } from '../support/waiting.js';

const PLAN = { route: 'work', json: '{}', inFlight: 1, warmup: 0, duration: 200, timeout: 30_000 };

test('bench calls a route as numbered users, and counts what the daemon saw', async (t) => {
  const [calls, ids] = [[], new Set()];
  const app = createApp()
    .onConnect(({ user, session }) => session.bind(user.name))
    .method('buy', ({ buyer, order }, { session }) => {
      ids.add(order);
      if (calls.push(`${session.uid} ${buyer}`) % 4 === 0) throw new RpcError('SOLD_OUT', 'None left');
    });
  const { url } = await startDaemon(t, app, { token: 'secret' });
  const [report] = await outputOf(t, [
    ...['bench', url, 'buy', '{"buyer":"{{client}}","order":"{{id}}"}', '--user', '{"name":"p{{client}}"}'],
    ...'--token secret --clients 2 --rate 200/s --duration 200ms --warmup 0'.split(' '),
  ]);
  assert.deepEqual([report.calls.count, calls.length, ids.size], [30, 40, 40]);
  assert.deepEqual(report.errors, { SOLD_OUT: { count: 10, message: 'None left' } });
  assert.deepEqual([...new Set(calls)].sort(), ['p1 1', 'p2 2']);
  assert.deepEqual(Object.keys(report.calls.latency), ['mean', 'p50', 'p90', 'p99', 'p99.9', 'max']);
});

test('bench shows its progress, and Ctrl-C prints the figures so far', async (t) => {
  const { url } = await startDaemon(t);
  const flags = '--channel /room --clients 3 --rate 20/s --duration 1m --warmup 0 --format text'.split(' ');
  const { child, stdout, stderr, exited } = startCommand(t, ['bench', url, ...flags]);
  await stderr.find((line) => /^\d+ of 60 s +[\d.]+ deliveries\/s +p99 [\d.,]+ ms +0 errors$/.test(line));
  child.kill('SIGINT');
  assert.equal(await exited, 0);
  assert.match(stdout.items[0], /^sys.publish at 20 a second to 3 subscribers of \/room, for /);
  assert.match(stdout.items[4], /^deliveries +[1-9]\d* +[\d.]+( +[\d.,]+ ms){6}$/);
});

test('bench fails clearly when it cannot measure', async (t) => {
  const [{ url }, small] = [await startDaemon(t), await startDaemon(t, undefined, { maxClients: 3 })];
  const complaint = (...args) => complaintOf(t, ['bench', ...args]);
  assert.match(await complaint(url, 'say', '{}', '--channel', '/room'), /put \{\{id\}\} in a text/);
  assert.equal(await complaint(url, '--duration', '30'), '--duration needs a unit, such as 30s or 30ms');
  assert.match(await complaint(small.url), /^MAX_CLIENTS: Only 3 of 10 clients connected/);
  const { stderr, exited } = startCommand(t, [
    'bench',
    url,
    'nope',
    '--rate=1',
    '--duration=1ms',
    '--warmup=0',
  ]);
  assert.equal(await exited, 1);
  assert.match(stderr.items.at(-1), /No call succeeded: NOT_FOUND/);
});

test('a closed loop keeps its calls in flight, and ends when its clients are gone', async (t) => {
  const waiting = [];
  let [rounds, most] = [0, 0];
  const app = createApp().method('work', (_params, { session }) => {
    if (rounds === 5) return session.kick();
    return new Promise((answer) => {
      most = Math.max(most, waiting.push(answer));
      if (waiting.length === 6) setImmediate(() => (rounds++, waiting.splice(0).forEach((each) => each())));
    });
  });
  const { connect } = await startDaemon(t, app);
  const clients = [await connect(), await connect()];
  const { calls, disconnects } = await new Run(
    { ...PLAN, inFlight: 3, duration: 1e6 },
    clients,
    [],
  ).perform();
  assert.deepEqual([calls.count, most, disconnects], [30, 6, 2]);
});

test('at a fixed rate, a stall counts against every call that was due during it', async (t) => {
  let stalls = 1;
  // This stops the sender too, which shares the process.
  const stall = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
  const { connect } = await startDaemon(
    t,
    createApp().method('work', () => stalls-- > 0 && stall()),
  );
  const run = new Run({ ...PLAN, rate: 500 }, [await connect()], []);
  const { calls } = await run.perform();
  assert.equal(calls.count, 100);
  assert.ok(calls.latency.p50 >= 295 && calls.latency.max >= 399, JSON.stringify(calls));
  assert.ok(calls.perSecond <= 251, 'the backlog stretches the time');
});

test('calls that time out are errors, and stay in the percentiles', async (t) => {
  const { connect } = await startDaemon(t, createApp().method('work', never), { drainTimeout: 20 });
  const run = new Run({ ...PLAN, rate: 100, duration: 50 }, [await connect({ timeout: 40 })], []);
  const { calls, errors } = await run.perform();
  assert.deepEqual([calls.count, errors.TIMEOUT.count], [0, 5]);
  assert.ok(calls.latency.p50 >= 30);

  const impatient = new Run({ ...PLAN, rate: 100, duration: 50, timeout: 1 }, [await connect()], []);
  assert.equal((await impatient.perform()).unfinished, 5);
});

test("a channel's deliveries are found inside the app's own messages, and missing ones are counted", async (t) => {
  const input = Type.Object({ text: Type.String() }, { additionalProperties: false });
  let calls = 0;
  const app = createApp()
    .channel('/room/:id', { subscribe: true })
    .method('work', { input }, ({ text }, { channel }) => {
      channel('/room/a').publish({ line: `a player says ${text}` });
      channel('/room/a').publish('other talk');
      calls++;
    });
  const { connect } = await startDaemon(t, app);
  const listeners = [await connect(), await connect(), await connect()];
  const plan = {
    ...PLAN,
    json: '{"text":"{{id}}"}',
    channel: '/room/a',
    rate: 100,
    warmup: 50,
    duration: 100,
  };
  const { calls: counted, deliveries } = await new Run(plan, [await connect()], listeners).perform();
  assert.deepEqual([calls, counted.count, deliveries.count, deliveries.missing], [15, 10, 30, 0]);

  const elsewhere = { ...plan, channel: '/room/b', warmup: 0, duration: 20, timeout: 500 };
  const unheard = await new Run(elsewhere, [await connect()], listeners).perform();
  assert.deepEqual([unheard.deliveries.count, unheard.deliveries.missing], [0, unheard.calls.count * 3]);
});

test('bench in rooms', async (t) => {
  const inputs = new Set();
  const options = {
    params: Type.Object({ map: Type.String() }),
    player: Type.Object({ x: Type.Integer({ default: 0 }) }),
    input: Type.Object({ dx: Type.Number({ minimum: -1, maximum: 1 }) }),
    seats: 2,
    tickRate: 50,
  };
  const app = createApp().room('race', options, (race) =>
    race.onTick((room) => {
      for (const { player, input } of room.seats) if (++player.x && input) inputs.add(input.dx);
      if (room.params.map === 'short' && room.tick === 5) room.end();
    }),
  );
  const { url, daemon } = await startDaemon(t, app);
  const flags = (map: string, more: string) =>
    `bench ${url} --room race --params {"map":"${map}"} --duration 1s --warmup 0 ${more}`.split(' ');

  await t.test('reports what its players saw', async (t) => {
    const [report] = await outputOf(t, flags('a', '--clients 5 --input {"dx":"{{random}}"}'));
    assert.deepEqual([report.players, report.rooms, report.joins.count, report.errors], [5, 3, 5, {}]);
    assert.ok(inputs.size > 1 && report.inputs.count > 0 && report.inputs.count <= report.inputs.sent);
    assert.ok(report.ticks.latency.max > 0 && report.perPlayer.patchesPerSecond > 0);
    // A package has a header of four bytes, and then at least three.
    assert.ok(report.perPlayer.bytesPerSecond >= 7 * report.perPlayer.patchesPerSecond);
  });

  await t.test('leaves no seat behind', async () => assert.deepEqual(await daemon.rooms('race').list(), []));

  await t.test('joins again when a match ends', async (t) => {
    const [{ joins, ended }] = await outputOf(t, flags('short', '--clients 1'));
    assert.ok(joins.count > 1 && ended.ENDED >= joins.count - 1);
  });

  await t.test('fails with the cause when its inputs are refused', async (t) => {
    const { stderr, exited } = startCommand(t, flags('a', '--clients 1 --input {"dx":2}'));
    assert.equal(await exited, 1);
    assert.match(stderr.items.at(-1), /No tick used an input: INVALID_INPUT: .*dx/);
  });

  await t.test('fails with the cause when nobody can join', async (t) => {
    assert.match(
      await complaintOf(t, ['bench', url, '--room', 'race']),
      /No player could join: INVALID_INPUT: .*map/,
    );
  });
});
