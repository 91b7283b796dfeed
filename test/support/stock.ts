// The stock pomelo clients, unmodified, behind one promise-based face.
import { EventEmitter } from 'node:events';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { TestContext } from 'node:test';
import { createContext, runInContext } from 'node:vm';
import { WebSocket } from 'ws';
import { portOf } from './daemon.js';
import { Collector } from './waiting.js';

export const requirePeer = createRequire(new URL('../peers/package.json', import.meta.url));

export const STOCK_CLIENTS = ['pomelo-jsclient-websocket', 'pomelo-nodejsclient-websocket'] as const;
export type StockName = (typeof STOCK_CLIENTS)[number];

export interface StockOptions {
  user?: object;
  /** The browser client's localStorage. */
  storage?: Map<string, string>;
}

const ignore = () => undefined;
const silent = { log: ignore, debug: ignore, info: ignore, warn: ignore, error: ignore, trace: ignore };

/** Values from another context have other prototypes, which strict comparison would notice. */
const plain = (value: unknown) => value && JSON.parse(JSON.stringify(value));

/** The browser client is a singleton, so each gets a window of its own. */
function loadBrowserClient(storage: Map<string, string>) {
  const localStorage = { getItem: storage.get.bind(storage), setItem: storage.set.bind(storage) };
  const window = createContext({
    console: silent,
    setTimeout,
    clearTimeout,
    WebSocket,
    EventEmitter,
    localStorage,
  });
  window.window = window;
  const evaluate = (file: string) => {
    window.module = { exports: {} };
    runInContext(readFileSync(requirePeer.resolve(file), 'utf8'), window, file);
    return window.module.exports;
  };
  evaluate('pomelo-protocol/lib/protocol.js');
  window.protobuf = evaluate('pomelo-protobuf/lib/client/protobuf.js');
  // The client calls a name that the browser build of the codec lacks.
  window.protobuf.decodeStr = window.protobuf.decode;
  return evaluate('pomelo-jsclient-websocket/lib/pomelo-client.js');
}

/** Resolves once the handshake is done, and rejects if the daemon refuses it. */
export async function connectStock(
  t: TestContext,
  name: StockName,
  url: string,
  { user, storage = new Map() }: StockOptions = {},
) {
  const inBrowser = name === 'pomelo-jsclient-websocket';
  const client = inBrowser ? loadBrowserClient(storage) : new (requirePeer(name))({ logger: silent });
  t.after(() => client.disconnect());
  const closed = new Promise<void>((resolve) => client.on('close', () => resolve()));
  const socket = await new Promise<WebSocket>((resolve, reject) => {
    client.on('error', (why: string) => reject(new Error(why)));
    client.init({ host: '127.0.0.1', port: portOf(url), user }, (...args) => resolve(args.at(-1)));
  });

  // Whole packages, as the client's own socket carried them after the handshake.
  const sent = new Collector<Buffer>();
  const received = new Collector<Buffer>();
  const send = socket.send.bind(socket);
  socket.send = (bytes, ...rest) => {
    sent.add(Buffer.from(bytes));
    send(bytes, ...rest);
  };
  const record = (bytes: Buffer) => received.add(Buffer.from(bytes));
  socket.on('message', record);

  return {
    closed,
    sent,
    received,
    request: (route: string, params: object = {}) =>
      new Promise((resolve) => client.request(route, params, (...args) => resolve(plain(args.at(-1))))),
    notify: (route: string, params: object) => client.notify(route, params),
    disconnect: () => client.disconnect(),
    /** From now on, packages reach `received` alone. */
    divert: () => void socket.removeAllListeners('message').on('message', record),
    /** Gathers a push's data, or an event such as `onKick`. */
    collect(event: string) {
      const items = new Collector();
      client.on(event, (data: unknown) => items.add(plain(data)));
      return items;
    },
  };
}
