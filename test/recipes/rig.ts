import { randomBytes } from 'node:crypto';
import { startTestServer } from 'pomelod/testing';
import { WebSocket } from 'ws';
import { startProxy } from '../support/proxy.js';
import { Collector, nextEvent } from '../support/waiting.js';
import { importFrom, projectWith, recipe } from './project.js';

/** Serves a recipe, whose rooms stand still until the test moves the time. */
export async function serveRecipe(t, name: string, options = {}) {
  const folder = projectWith(t, recipe(name));
  const load = (file: string) => importFrom(folder, file);
  const server = await startTestServer((await load('app.ts')).default, {
    manualTicks: true,

    ...options,
  });
  const { connectAsGuest } = await load('connect.ts');
  const clients = new Set();
  t.after(async () => {
    await Promise.all([...clients].map((client) => client.close()));
    await server.close();
  });
  const catchUp = () =>
    Promise.all([...clients].map((client) => client.state === 'connected' && client.rpcPromise('sys.ping')));

  /** A browser with a storage and a connection of its own. `open` loads the page, or loads it again. */
  async function browser() {
    const proxy = await startProxy(t, server.url.replace('tcp', 'ws'));
    const stored = new Map();
    const own = {
      proxy,
      client: undefined,
      async open() {
        await own.client?.close();
        globalThis.localStorage = {
          getItem: (key) => stored.get(key) ?? null,
          setItem: stored.set.bind(stored),
        };
        clients.add((own.client = connectAsGuest(proxy.url)));
        await own.client.connect();
        return own.client;
      },
      async goOffline() {
        proxy.goDown();
        await nextEvent(own.client, 'reconnecting');
      },
      async goOnline() {
        proxy.restore();
        await own.client.connect();
        await catchUp();
      },
    };
    return own;
  }
  async function advance(time: string) {
    await catchUp();
    await server.advance(time);
    await catchUp();
  }
  return { server, load, browser, advance, catchUp };
}

/** Gathers what a recipe shows. */
export function screen() {
  const shown = new Collector();
  return {
    show: shown.add,
    now: () => shown.items.at(-1),
    shows: (wanted) => shown.until((items) => items.length > 0 && wanted(items.at(-1))),
  };
}

/** Two players who have found each other in a queue. `reload` runs the recipe's function on a new client. */
export async function twoPlayers(t, name: string, entry: string) {
  const rig = await serveRecipe(t, name);
  const start = (await rig.load('client.ts'))[entry];
  async function player() {
    const own = Object.assign(await rig.browser(), screen(), {
      reload: async () => Object.assign(own, await start(await own.open(), own.show)),
    });
    return own;
  }
  const players = [await player(), await player()];
  await Promise.all(players.map((each) => each.reload()));
  return { ...rig, players };
}

/** The part of WeChat's API that the recipe uses, on real sockets. */
export function imitateWx() {
  const stored = new Map();
  const onShow = [];
  globalThis.wx = {
    getStorageSync: (key) => stored.get(key) ?? '',
    setStorageSync: (key, value) => void stored.set(key, value),
    getUserCryptoManager: () => ({
      getRandomValues: ({ length, success }) =>
        success({ randomValues: new Uint8Array(randomBytes(length)).buffer }),
    }),
    onShow: (listener) => void onShow.push(listener),
    connectSocket({ url }) {
      const socket = Object.assign(new WebSocket(url), { binaryType: 'arraybuffer' });
      return {
        onOpen: (listener) => socket.on('open', listener),
        onMessage: (listener) => socket.on('message', (data) => listener({ data })),
        onError: (listener) => socket.on('error', ({ message }) => listener({ errMsg: message })),
        onClose: (listener) =>
          socket.on('close', (code, reason) => listener({ code, reason: String(reason) })),
        send: ({ data }) => socket.send(data),
        close: () => socket.close(),
      };
    },
  };
  return { comeToFront: () => onShow.at(-1)() };
}
