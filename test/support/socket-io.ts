// Clients of pomelo's socket.io connector: pomelo's own, from its project template, on each version of socket.io-client.
import { readFileSync } from 'node:fs';
import type { TestContext } from 'node:test';
import { runInNewContext } from 'node:vm';
import { certificate } from './daemon.js';
import { requirePeer } from './stock.js';
import { Collector } from './waiting.js';

const POMELO_CLIENT = readFileSync(
  requirePeer.resolve('pomelo/template/web-server/public/js/lib/pomeloclient.js'),
  'utf8',
);
/** pomelo 2.2.7 brings version 1.7.2. */
const PACKAGES = { 1: 'socket.io-client', 2: 'socket.io-client-2', 4: 'socket.io-client-4' };

/** `options` are for socket.io-client. `received` has every message, as the text that came. */
export function openSocketIo(t: TestContext, url: string, version = 1, options = {}) {
  const address = url.replace(/^tcp/, 'http').replace(/^tls/, 'https');
  const io = (_url, given) =>
    requirePeer(PACKAGES[version])(address, {
      ...given,
      ca: certificate.cert,
      reconnection: false,
      ...options,
    });
  const page = { io, console: { log: () => undefined } };
  runInNewContext(`var window = this; ${POMELO_CLIENT}`, page);
  const { pomelo, Protocol } = page;
  let socket;
  page.io = (...given) => (socket = io(...given));
  pomelo.init({});
  t.after(() => {
    const { engine } = socket.io;
    socket.close();
    // Old versions keep their timers when the server has closed first.
    engine.onClose?.('forced close');
  });
  const received = new Collector<string>();
  socket.on('message', received.add);
  const event = (name: string) => new Promise((resolve) => socket.once(name, resolve));
  return {
    socket,
    received,
    connected: event('connect'),
    refused: Promise.race([event('connect_error'), event('error')]),
    closed: event('disconnect'),
    pushed: (route: string) => received.find((text) => JSON.parse(text).route === route).then(JSON.parse),
    request: (route: string, params = {}) =>
      new Promise((resolve) => pomelo.request(route, params, resolve)).then(structuredClone),
    /** pomelo's own `notify` sends a request. */
    send: (id: number, route: string, params = {}) => socket.send(Protocol.encode(id, route, params)),
  };
}

export async function connectSocketIo(...given: Parameters<typeof openSocketIo>) {
  const client = openSocketIo(...given);
  await Promise.race([client.connected, client.refused.then((why) => Promise.reject(why))]);
  return client;
}
