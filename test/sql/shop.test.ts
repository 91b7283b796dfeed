import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { transformSync } from 'esbuild';
import { SHORT_LIVED } from '../support/command.js';
import { connectClient, tempFolder } from '../support/daemon.js';
import { DIALECTS, type Dialect, PEERS, startDatabaseServer } from '../support/databases.js';
import { ROOT, freePort, startDaemonProcess } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { SEED, seededRandom } from '../support/random.js';
import { Collector, range } from '../support/waiting.js';

const [PLAYERS, KILLS, PURCHASES, GOLD, PRICE] = [10, 20, 2000, 5000, 5];
const PER_LIFE = PURCHASES / KILLS;

/** The databases that get all the kills; the others get two. SHOP_DATABASES=sqlite,postgres,mysql gives them to all. */
const IN_FULL = (process.env.SHOP_DATABASES ?? 'sqlite').split(',');

async function playShop(t, dialect: Dialect, kills: number): Promise<void> {
  const server = await startDatabaseServer(dialect);
  t.after(() => server.remove());
  // Compiled once here, rather than at each of the starts.
  const shop = tempFolder(t);
  cpSync(join(ROOT, 'examples/shop'), shop, { recursive: true });
  writeFileSync(
    join(shop, 'app.mjs'),
    transformSync(readFileSync(join(shop, 'app.ts')), { loader: 'ts' }).code,
  );
  const url = `tcp://127.0.0.1:${await freePort()}`;
  const args = [
    join(shop, 'app.mjs'),
    '--config',
    join(shop, 'pomelod.json'),
    '--listen',
    url,
    '--max-loop-lag',
    '0',
  ];
  const env = { DATABASE_URL: await server.create(), STARTING_GOLD: String(GOLD) };
  const start = () => startDaemonProcess(t, args, { cwd: PEERS, env, nodeFlags: SHORT_LIVED });

  let daemon = await start();
  const proxy = await startProxy(t, url);
  const clients = await Promise.all(
    range(PLAYERS).map((n) =>
      connectClient(t, proxy.url, { user: { name: `p${n}` }, timeout: 120_000, reconnectMax: 50 }),
    ),
  );
  const random = seededRandom(SEED);
  const outcomes = new Collector<{ player: number; receipt?: string; gold?: number; error?: string }>();
  let interrupted = 0;
  const lostReceipts: string[] = [];
  let [passed, killAt] = [0, Infinity];
  // A kill takes a reply that was on its way along, so that each one falls between a commit and its caller.
  proxy.onBytes = (_direction, bytes) => {
    const receipts = bytes.toString('latin1').match(/(?<="receipt":")[\w-]{36}/g) ?? [];
    if (receipts.length === 0 || passed + receipts.length < killAt) return void (passed += receipts.length);
    lostReceipts.push(...receipts);
    killAt = 0;
    proxy.mute('down');
    daemon.child.kill('SIGKILL');
  };
  for (const life of range(kills)) {
    killAt = life * PER_LIFE + 1 + Math.floor((random() * PER_LIFE) / 2);
    for (const n of range(PER_LIFE)) {
      const player = n % PLAYERS;
      clients[player].rpcPromise('shop.buy', { item: 'potion' }, { idempotencyKey: `${life}-${n}` }).then(
        (reply) => outcomes.add({ player, ...reply }),
        (error) => outcomes.add({ player, error: `${error.error}: ${error.message}` }),
      );
    }
    // Failed purchases bring no receipt, so the kill might never come.
    const failure = outcomes.find(({ error }) => error).then(({ error }) => error);
    const end = await Promise.race([daemon.exited, failure]);
    assert.equal(end, 'SIGKILL', [end, ...daemon.stderr.items].join('\n'));
    proxy.cut();
    killAt = Infinity;
    interrupted += (life + 1) * PER_LIFE - outcomes.items.length;
    daemon = await start();
  }
  const replies = await daemon.whileRunning(outcomes.count(kills * PER_LIFE));
  assert.deepEqual(
    replies.filter(({ error }) => error),
    [],
  );
  assert.ok(lostReceipts.length >= kills);
  const delivered = new Set(replies.map(({ receipt }) => receipt));
  assert.deepEqual(
    lostReceipts.filter((receipt) => !delivered.has(receipt)),
    [],
  );

  const each = (kills * PER_LIFE) / PLAYERS;
  for (const [player, client] of clients.entries()) {
    const own = replies.filter((reply) => reply.player === player);
    const { gold, purchases } = await client.rpcPromise('shop.account');
    assert.equal(gold, GOLD - each * PRICE);
    assert.deepEqual(purchases.map(({ id }) => id).sort(), own.map(({ receipt }) => receipt).sort());
    assert.deepEqual(
      own.map((reply) => reply.gold).sort((a, b) => b - a),
      range(each).map((n) => GOLD - (n + 1) * PRICE),
    );
  }
  t.diagnostic(
    `seed ${SEED}: ${replies.length} purchases, ${kills} kills, ${interrupted} calls unanswered at a kill, ${lostReceipts.length} replies lost after their commit`,
  );
}

describe('the shop', { concurrency: true }, () => {
  for (const dialect of DIALECTS) {
    const kills = IN_FULL.includes(dialect) ? KILLS : 2;
    test(`on ${dialect} charges each of ${kills * PER_LIFE} purchases once, across ${kills} kills`, (t) =>
      playShop(t, dialect, kills));
  }
});
