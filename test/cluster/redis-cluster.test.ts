import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { certificate, startDaemon, tempFolder } from '../support/daemon.js';
import { freePort } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { createScope } from '../support/scope.js';
import { startRedisCluster } from '../support/topologies.js';
import { Collector } from '../support/waiting.js';
import { nextLog, startGame } from './sharded-game.js';

const scope = createScope();
let topology;
before(async () => void (topology = await startRedisCluster(scope, { nodeTimeout: 2000 })));
after(() => scope.end());

test('each primary carries a share of the nodes', async (t) => {
  const { start } = await startGame(t, topology);
  const nodes = [await start('a', 'game'), await start('b', 'game'), await start('c', 'game')];
  assert.deepEqual(nodes.map(({ shard }) => shard).sort(), [0, 1, 2]);
});

test('a URL of the wrong kind is named as such', async (t) => {
  const { url } = topology.servers[0];
  for (const redis of [url, `${url}/1`])
    await assert.rejects(
      startDaemon(t, undefined, { redis }),
      /is a node of a Redis Cluster; .* redis\+cluster:/,
    );
  const plain = await startRedis(t);
  const clustered = (given: string) => startDaemon(t, undefined, { redis: given.replace(':', '+cluster:') });
  await assert.rejects(clustered(plain.url), /is not a Redis Cluster/);
  await assert.rejects(clustered(`${url}/1`), /has only database 0/);
});

test('TLS and the user that the docs describe work in a Redis Cluster', async (t) => {
  const docs = readFileSync(new URL('../../docs/guides/cluster.md', import.meta.url), 'utf8');
  const rules = [/ACL SETUSER ([^`]+)/, /`(~\{pomelod[^`]+)`/].flatMap((form) =>
    form.exec(docs)[1].trim().split(/\s+/),
  );
  const [cert, key] = ['cert', 'key'].map((name) => join(tempFolder(t), name));
  writeFileSync(cert, certificate.cert);
  writeFileSync(key, certificate.key);
  const [tlsPort, busPort] = [await freePort(), await freePort()];
  const flags = `--tls-port ${tlsPort} --tls-cluster yes --tls-auth-clients no --tls-cert-file ${cert} --tls-key-file ${key} --tls-ca-cert-file ${cert} --cluster-enabled yes --cluster-port ${busPort}`;
  const server = await startRedis(t, (port) => `--port ${port} ${flags}`.split(' '));
  await server.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
  await server.command('ACL', 'SETUSER', ...rules);
  await server.log.find((line) => line.includes('Cluster state changed: ok'));
  const redis = `rediss+cluster://pomelod:PASSWORD@127.0.0.1:${tlsPort}`;
  await assert.rejects(startDaemon(t, undefined, { redis }), /self.signed/);
  const start = () => startDaemon(t, undefined, { redis, redisCa: certificate.cert });
  const [a, b] = [await start(), await start()];
  const heard = new Collector();
  await (await b.connect()).subscribe('/news', heard.add);
  a.daemon.channel('/news').publish('hello');
  await a.daemon.channel('/news').add('ann');
  assert.equal(await heard.next(), 'hello');
  await Promise.all([a.daemon.close(), b.daemon.close()]);
  assert.deepEqual(await server.command('ACL', 'LOG'), []);
});

const FAULTS = {
  'a planned failover': (key) => topology.failOver(key, 'planned'),
  'the crash of a primary': (key) => topology.failOver(key, 'crash'),
  'a moved slot': (key) => topology.moveSlot(key),
};

for (const [name, inflict] of Object.entries(FAULTS)) {
  for (const part of ['the stores', 'traffic']) {
    test(`a game lives through ${name} with ${part}, and loses nothing silently`, async (t) => {
      const { cluster, start, login } = await startGame(t, topology);
      const [game, front] = [await start('g', 'game'), await start('f', 'front')];
      const { client, heard, gaps, listen } = await login(front);
      const room = game.daemon.channel('/room');
      await Promise.all([listen(), room.add('offline')]);
      const key = part === 'traffic' ? await keyOfShard(cluster.prefix) : `{${cluster.prefix}}`;
      const rejoins = [game, front].map((node) => nextLog(node, 'Rejoined'));
      let [count, countAtGap] = [0, 0];
      client.on('gap', () => (countAtGap = count));
      const publisher = setInterval(() => room.publish(count++), 20);
      t.after(() => clearInterval(publisher));
      await inflict(key);
      await Promise.all([...rejoins, gaps.next()]);
      // The nodes may have rejoined more than once.
      while (
        !(await client.rpcPromise('game.meet').then(
          () => true,
          () => false,
        ))
      );
      clearInterval(publisher);
      room.publish(count);
      await heard.find((n) => n === count);
      const owed = heard.items.filter((n) => n >= countAtGap);
      assert.equal(owed.length, count + 1 - countAtGap);
      assert.deepEqual(
        heard.items,
        [...new Set(heard.items)].sort((a, b) => a - b),
      );
      assert.deepEqual(
        (await room.members()).map(({ uid }) => uid),
        ['ann', 'offline'],
      );
    });
  }
}

/** A key in the slot on which the node `g` sends. */
async function keyOfShard(prefix: string): Promise<string> {
  const { primary } = await topology.find(`{${prefix}}`);
  const lease = await primary.command('HGET', `{${prefix}}:nodes`, 'g');
  return `{${prefix}:${/"shard":"(\d+)"/.exec(lease)[1]}}`;
}
