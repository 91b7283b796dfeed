import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { type AppOptions, RpcError, Type, createApp } from 'pomelod';
import chat from '../../examples/chat/app.js';
import { startDaemon } from '../support/daemon.js';
import { STOCK_CLIENTS, connectStock, requirePeer } from '../support/stock.js';
import { Collector, range } from '../support/waiting.js';

const { Package, Message } = requirePeer('pomelo-protocol');

const Move = {
  'message Point': { 'required sInt32 x': 1, 'required double y': 2 },
  'required uInt32 seq': 1,
  'repeated Point path': 2,
  'optional string note': 3,
};
const Flag = { 'required bool raised': 1, 'required uInt64 since': 2 };
const TEXT = 'é 世界 😀 👨‍👩‍👧 end';

const moveOf = (seq: number) => ({ seq, path: [{ x: -seq - 1, y: 1234.5678 + seq }], note: `note ${seq}` });

function gameApp(stock: NonNullable<AppOptions['protos']>['stock'] = {}, seen = new Collector()) {
  const protos = {
    client: { 'game.main.move': Move },
    server: { 'game.main.move': Move, onMove: Move, onFlag: Flag },
    stock,
  };
  return createApp({ protos, dictionary: ['onMove', 'onSay'] })
    .onConnect(({ user }) => {
      if (user.banned) throw new RpcError('FORBIDDEN', 'You are banned');
    })
    .method('game.main.move', (move: { seq: number }, { session }) => {
      seen.add(move);
      if (move.seq === 999) throw new RpcError('OFF_MAP', 'There is no such place');
      session.push('onMove', move);
      return move;
    })
    .method('game.main.say', { input: Type.Object({ text: Type.String() }) }, (line, { session }) => {
      seen.add(line);
      session.push('onSay', line);
      return line;
    })
    .method('game.main.flag', (_params, { session }) => session.push('onFlag', { raised: true, since: 7 }))
    .method('game.main.crash', () => Promise.reject(new Error('a secret')))
    .method('game.main.kick', (_params, { session }) => session.kick('goodbye'))
    .channel('/room/:id', { subscribe: true, publish: true });
}

/** How messages travelled, as pomelo's own codec reads them. */
function formsOf(packages: Collector<Buffer>, type: number): string[] {
  const forms = packages.items
    .map((bytes) => Package.decode(bytes))
    .filter((each) => each.type === Package.TYPE_DATA)
    .map(({ body }) => Message.decode(body))
    .filter((message) => message.type === type)
    .map(({ compressRoute, body }) => {
      const route = type === Message.TYPE_RESPONSE ? '' : compressRoute ? 'coded ' : 'named ';
      return route + (body[0] === '{'.charCodeAt(0) ? 'JSON' : 'protobuf');
    });
  return [...new Set(forms)];
}

for (const name of STOCK_CLIENTS) {
  const inBrowser = name === 'pomelo-jsclient-websocket';

  describe(name, () => {
    for (const responses of [false, true]) {
      test(`makes 300 calls with dictionary and protobuf, stock.responses ${responses}`, async (t) => {
        const { url } = await startDaemon(t, gameApp({ responses }));
        const client = await connectStock(t, name, url);
        const pushes = client.collect('onMove');
        const moves = range(300).map(moveOf);

        assert.deepEqual(
          await Promise.all(moves.map((move) => client.request('game.main.move', move))),
          moves,
        );
        assert.deepEqual(await pushes.count(300), moves);
        // The Node client reads route codes, but never sends one.
        assert.deepEqual(formsOf(client.sent, Message.TYPE_REQUEST), [
          inBrowser ? 'coded protobuf' : 'named protobuf',
        ]);
        assert.deepEqual(formsOf(client.received, Message.TYPE_PUSH), ['coded protobuf']);
        assert.deepEqual(formsOf(client.received, Message.TYPE_RESPONSE), [responses ? 'protobuf' : 'JSON']);
      });
    }

    test('notifies, and gets no response', async (t) => {
      const { url } = await startDaemon(t, gameApp());
      const client = await connectStock(t, name, url);
      const [moves, lines] = [client.collect('onMove'), client.collect('onSay')];
      client.notify('game.main.move', moveOf(1));
      client.notify('game.main.missing', {});
      client.notify('game.main.say', { text: 'hi' });
      assert.deepEqual([await moves.next(), await lines.next()], [moveOf(1), { text: 'hi' }]);
      assert.deepEqual(formsOf(client.received, Message.TYPE_RESPONSE), []);
    });

    test('carries emoji both ways, in JSON and in protobuf', async (t) => {
      const seen = new Collector();
      const { url } = await startDaemon(t, gameApp({ responses: true }, seen));
      const client = await connectStock(t, name, url);
      const [moves, lines] = [client.collect('onMove'), client.collect('onSay')];
      const sent = [{ text: TEXT }, { ...moveOf(1), note: TEXT }];
      const replies = [
        await client.request('game.main.say', sent[0]),
        await client.request('game.main.move', sent[1]),
      ];
      assert.deepEqual(seen.items, sent);
      assert.deepEqual(replies, sent);
      assert.deepEqual([await lines.next(), await moves.next()], sent);
    });

    test('subscribes and publishes through the built-in methods', async (t) => {
      const { url, connect } = await startDaemon(t, gameApp());
      const [client, ours] = [await connectStock(t, name, url), await connect()];
      const [heard, heardByOurs] = [client.collect('#/room/a'), new Collector()];
      await client.request('sys.subscribe', { channel: '/room/a' });
      await ours.subscribe('/room/a', heardByOurs.add);
      await ours.publish('/room/a', { text: TEXT });
      await client.request('sys.publish', { channel: '/room/a', data: { n: 2 } });
      assert.deepEqual(await heard.count(2), [{ text: TEXT }, { n: 2 }]);
      assert.deepEqual(await heardByOurs.count(2), heard.items);

      await client.request('sys.unsubscribe', { channel: '/room/a' });
      await ours.publish('/room/a', { n: 3 });
      await client.request('sys.ping');
      assert.equal(heard.items.length, 2);
    });

    test('gets each failure as a body, and stays connected', async (t) => {
      const { url } = await startDaemon(t, gameApp());
      const client = await connectStock(t, name, url);
      assert.deepEqual(await client.request('game.main.move', moveOf(999)), {
        code: 400,
        error: 'OFF_MAP',
        message: 'There is no such place',
      });
      const failures = await Promise.all([
        client.request('game.main.say', { text: 1 }),
        client.request('game.main.missing'),
        client.request('sys.subscribe', { channel: '/secret' }),
        client.request('game.main.crash'),
      ]);
      assert.deepEqual(
        failures.map(({ code, error }) => `${code} ${error}`),
        ['400 INVALID_INPUT', '404 NOT_FOUND', '403 FORBIDDEN', '500 INTERNAL'],
      );
      assert.doesNotMatch(JSON.stringify(failures), /a secret/);
      assert.deepEqual(await client.request('sys.echo', { alive: true }), { alive: true });
    });

    test('is answered when a call with a protobuf response fails', async (t) => {
      const { url } = await startDaemon(t, gameApp({ responses: true }));
      const client = await connectStock(t, name, url);
      // The proto has no field for an error, and pomelo answers the same.
      assert.deepEqual(await client.request('game.main.move', moveOf(999)), {});
      assert.deepEqual(await client.request('game.main.move', moveOf(1)), moveOf(1));
    });

    test("gets pinus's types as JSON, and as protobuf only with stock.pinusTypes", async (t) => {
      const { url } = await startDaemon(t, gameApp());
      const client = await connectStock(t, name, url);
      const flags = client.collect('onFlag');
      client.notify('game.main.flag', {});
      assert.deepEqual(await flags.next(), { raised: true, since: 7 });
      assert.deepEqual(formsOf(client.received, Message.TYPE_PUSH), ['named JSON']);

      const asked = await startDaemon(t, gameApp({ pinusTypes: true }));
      const other = await connectStock(t, name, asked.url);
      // Neither client can decode these types, so the bytes are read before it sees them.
      other.divert();
      other.notify('game.main.flag', {});
      const push = await other.received.find((bytes) => bytes[0] === Package.TYPE_DATA);
      assert.deepEqual([...Message.decode(Package.decode(push).body).body], [0x08, 1, 0x10, 7]);
    });

    test('is refused by onConnect, and kicked by a handler', async (t) => {
      const { url } = await startDaemon(t, gameApp());
      await assert.rejects(connectStock(t, name, url, { user: { banned: true } }), /handshake fail/);
      const client = await connectStock(t, name, url);
      const kicks = client.collect('onKick');
      client.notify('game.main.kick', {});
      await client.closed;
      assert.deepEqual(
        kicks.items.map((kick) => kick?.reason),
        [inBrowser ? 'goodbye' : undefined],
      );
    });

    test('talks to our SDK through the chat example', async (t) => {
      const { url, connect } = await startDaemon(t, chat);
      const client = await connectStock(t, name, url, { user: { name: 'stock' } });
      const [heard, presence] = [client.collect('#/room/lobby'), client.collect('onPresence')];
      await client.request('sys.subscribe', { channel: '/room/lobby' });
      const [ours, heardByOurs] = [await connect({ user: { name: 'ours' } }), new Collector()];
      await ours.subscribe('/room/lobby', heardByOurs.add);

      assert.deepEqual(await client.request('chat.room.say', { room: 'lobby', text: TEXT }), { sent: true });
      await ours.rpcPromise('chat.room.say', { room: 'lobby', text: 'hello' });
      assert.deepEqual(
        (await heard.count(2)).map(({ from, text }) => `${from}: ${text}`),
        [`stock: ${TEXT}`, 'ours: hello'],
      );
      assert.deepEqual(await heardByOurs.count(2), heard.items);
      assert.deepEqual((await presence.count(2))[1], { room: 'lobby', names: ['ours', 'stock'] });
    });
  });
}

test('heartbeats alone keep both clients up for longer than the daemon bears silence', async (t) => {
  const { url } = await startDaemon(t, gameApp(), { heartbeat: '1s' });
  await Promise.all(
    STOCK_CLIENTS.map(async (name) => {
      const client = await connectStock(t, name, url);
      await Promise.race([
        client.sent.count(3),
        client.closed.then(() => assert.fail(`${name} was cut off`)),
      ]);
      assert.deepEqual(new Set(client.sent.items.map(([type]) => type)), new Set([Package.TYPE_HEARTBEAT]));
      assert.deepEqual(await client.request('sys.echo', { alive: true }), { alive: true });
    }),
  );
});

test("the browser client's cached protos are used while current, and replaced when not", async (t) => {
  const [name] = STOCK_CLIENTS;
  const storage = new Map<string, string>();
  const { url } = await startDaemon(t, gameApp());
  await connectStock(t, name, url, { storage });

  // The client rewrites its cache whenever protos come, which would remove this mark.
  const marked = `${storage.get('protos')} `;
  storage.set('protos', marked);
  const returning = await connectStock(t, name, url, { storage });
  assert.deepEqual(await returning.request('game.main.move', moveOf(1)), moveOf(1));
  assert.deepEqual(formsOf(returning.sent, Message.TYPE_REQUEST), ['coded protobuf']);
  assert.equal(storage.get('protos'), marked);

  const withoutProtos = await startDaemon(
    t,
    createApp().method('game.main.move', (move) => move),
  );
  const stale = await connectStock(t, name, withoutProtos.url, { storage });
  assert.deepEqual(await stale.request('game.main.move', moveOf(2)), moveOf(2));
  assert.deepEqual(formsOf(stale.sent, Message.TYPE_REQUEST), ['named JSON']);
});
