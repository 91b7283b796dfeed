// A small game for the tests of shards and of Redis Cluster.
import { createApp } from 'pomelod';
import { startCluster } from '../support/cluster.js';
import { connectClient, portOf } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { Collector, deferred, nextEvent } from '../support/waiting.js';

/** Each node reaches each server through a proxy of its own. */
export async function startGame(t, topology) {
  const [sessions, gate] = [new Collector(), deferred()];
  const app = createApp()
    .onConnect(({ user, session }) => session.bind(user.name))
    .method('gold', (_params, { session }) => session.get('gold'))
    .method('game.meet', (_params, { session }) => sessions.add(session))
    .method('game.peers', (_params, { nodes }) => nodes().map(({ id }) => id))
    .method('game.slow', async (_params, { session }) => {
      sessions.add(session);
      await gate.promise;
      session.push('onN', 'push');
      return 'reply';
    })
    .method('game.buy', async (_params, { session, call }) => {
      session.push('onN', 'before');
      await call('bank.pay');
      session.push('onN', 'after');
    })
    .method('bank.pay', (_params, { session }) => session.push('onN', 'paid'))
    .channel('/room', { subscribe: true, history: { size: 5 } });
  const cluster = await startCluster(t, app, { drainTimeout: 10_000 }, topology);

  async function start(id: string, role: string, own = {}) {
    const link = await topology.startLink(t);
    const node = await cluster.node(id, { role, ...link.options, ...own });
    const { shard } = await node.logs.find(({ msg }) => msg === 'Joined the cluster');
    return { ...node, link, shard: link.proxies.findIndex(({ port }) => shard?.endsWith(`:${port}`)) };
  }

  async function login(node, name = 'ann') {
    const proxy = await startProxy(t, node.url);
    const client = await connectClient(t, proxy.url, { user: { name } });
    const [heard, gaps] = [new Collector(), new Collector()];
    client.on('gap', gaps.add).onPush('onN', heard.add);
    const listen = () => client.subscribe('/room', heard.add);
    function goTo({ url }) {
      proxy.target = portOf(url);
      proxy.cut();
      return nextEvent(client, 'connected').then(([, { resumed }]) => resumed);
    }
    return { client, heard, gaps, listen, goTo };
  }
  return { cluster, start, login, sessions, gate };
}

export function nextLog({ logs }, text: string) {
  const from = logs.items.length;
  const find = (lines) => lines.slice(from).find(({ msg }) => msg.startsWith(text));
  return logs.until(find).then(find);
}
