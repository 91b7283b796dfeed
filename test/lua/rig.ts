import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type AddressInfo, type Socket, createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { TestContext } from 'node:test';
import type { Daemon } from 'pomelod';
import { startTestServer } from 'pomelod/testing';
import { type KeyPair, fingerprintOf, generateCertificate } from '../../daemon/transport/certificates.js';
import { certificate, portOf, startDaemon, tempFolder } from '../support/daemon.js';
import { startPinus } from '../support/pinus.js';
import { createPresenceGame } from '../support/presence-game.js';
import { startProxy } from '../support/proxy.js';
import { SEED } from '../support/random.js';
import { startRedis } from '../support/redis.js';
import { createRoomGame, spoilPatch } from '../support/room-game.js';
import { createGame } from './app.js';

function saveCertificate(folder: string, name: string, pair: KeyPair) {
  const paths = { cert: join(folder, `${name}.pem`), key: join(folder, `${name}-key.pem`) };
  writeFileSync(paths.cert, pair.cert);
  writeFileSync(paths.key, pair.key);
  return { ...paths, fingerprint: fingerprintOf(pair.cert) };
}

/** Carries out one spec's orders, a line of JSON each. What it started ends with the connection. */
async function serveSpec(socket: Socket, facts: object): Promise<void> {
  const cleanups: (() => unknown)[] = [];
  const scope = { after: (cleanup) => void cleanups.unshift(cleanup) } as TestContext;
  const started: object[] = [];
  const nodes: Daemon[] = [];
  /** After a round trip to Redis, each open node has heard of the new one. */
  function meetNodes(daemon: Daemon) {
    nodes.push(daemon);
    return Promise.allSettled(nodes.map((node) => node.channel('sync').history()));
  }
  const verbs = {
    facts: () => facts,
    redis: async () => (await startRedis(scope)).url,
    async daemon({ options: { moody = false, ...options } }) {
      // Five interpreters share this process, so a node needs more time than usual to hand its sessions over.
      const patience = options.redis ? { drainTimeout: 3000 } : {};
      const { daemon, urlFor } = await startDaemon(scope, createGame(moody), { ...patience, ...options });
      if (options.redis) await meetNodes(daemon);
      const [tcp, tls, ws] = [urlFor('tcp'), urlFor('tls'), urlFor('ws')];
      return { id: started.push(daemon) - 1, tcp, tls, ws, port: portOf(tcp), tls_port: portOf(tls) };
    },
    async rooms({ options: { needsLogin, ...options } }) {
      const { daemon, urlFor } = await startDaemon(scope, createRoomGame({ needsLogin }), options);
      if (options.redis) await meetNodes(daemon);
      if (options.listen === 'none') return {};
      return { tcp: urlFor('tcp'), tls: urlFor('tls'), ws: urlFor('ws') };
    },
    async presence() {
      const { url } = await startDaemon(scope, createPresenceGame());
      return { tcp: url };
    },
    async steppedRooms() {
      const server = await startTestServer(createRoomGame(), { manualTicks: true, maxLoopLag: 0 });
      scope.after(() => server.close());
      return { id: started.push(server) - 1, tcp: server.url };
    },
    spoilPatches: ({ id }) => void (started[id].onBytes = spoilPatch),
    async proxy({ url, plan }) {
      const proxy = await startProxy(scope, url, plan);
      return { id: started.push(proxy) - 1, url: proxy.url };
    },
    call: async ({ id, name, arguments: values }) => void (await started[id][name](...values)),
    set: ({ id, name, value }) => void (started[id][name] = value),
    report({ id }) {
      const { bytes, injected } = started[id];
      return {
        bytes,
        faults: injected.items.length,
        kinds: new Set(injected.items.map(({ fault }) => fault)).size,
      };
    },
  };
  try {
    for await (const line of createInterface(socket)) {
      const order = JSON.parse(line);
      const answer = await Promise.resolve(order)
        .then(verbs[order.verb])
        .then(
          (result) => ({ result }),
          (error) => ({ failed: String(error) }),
        );
      socket.write(`${JSON.stringify(answer)}\n`);
    }
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
}

/** The other end of sdk-lua/spec/support/rig.lua. Resolves to its port. */
export async function startRig(t: TestContext): Promise<number> {
  const folder = tempFolder(t);
  const facts = {
    seed: SEED,
    pinus_port: (await startPinus(t)).port,
    certificates: {
      localhost: saveCertificate(folder, 'localhost', certificate),
      other: saveCertificate(folder, 'other', await generateCertificate(['*.other.test'])),
      expired: saveCertificate(folder, 'expired', await generateCertificate(['127.0.0.1'], -0.5)),
    },
  };
  const specs: Promise<void>[] = [];
  const server = createServer({ noDelay: true }, (socket) => specs.push(serveSpec(socket, facts)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => Promise.all([once(server.close(), 'close'), ...specs]));
  return (server.address() as AddressInfo).port;
}
