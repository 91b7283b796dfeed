// The client libraries that games use, each through its promise API and with its defaults.
import { Client } from 'pomelod/client';
import {
  type Address,
  type Call,
  type Connect,
  type Connection,
  HOST,
  type Method,
  PUSH_ROUTE,
  routeOf,
  unexpected,
} from './connection.js';
import { requirePeer } from './peer-modules.js';

interface SocketIoClient {
  io: (
    url: string,
    options: object,
  ) => {
    emitWithAck(event: string, params: object): Promise<unknown>;
    on(event: string, listener: (data: unknown) => void): void;
  };
}

/** For flat objects. A deep comparison would cost about as much as the call that it checks. */
function check(received: unknown, expected: object): void {
  const fields = received as Record<string, unknown>;
  let same = Object.keys(fields).length === Object.keys(expected).length;
  for (const key in expected) same &&= fields[key] === (expected as typeof fields)[key];
  if (!same) throw unexpected(JSON.stringify(received));
}

class LibraryConnection implements Connection {
  readonly #bind: (method: Method, params: object) => () => Promise<unknown>;
  #push: object = {};
  #pushesDue = 0;
  #onAllPushes: (() => void) | undefined;

  constructor(bind: (method: Method, params: object) => () => Promise<unknown>) {
    this.#bind = bind;
  }

  prepare({ method, params, reply, onReply }: Call): () => void {
    const request = this.#bind(method, params);
    const onResult = (result: unknown) => {
      check(result, reply);
      onReply();
    };
    return () => void request().then(onResult);
  }

  expectPushes(data: object, count: number, onAll: () => void): void {
    this.#push = data;
    this.#pushesDue = count;
    this.#onAllPushes = onAll;
  }

  readonly onPush = (data: unknown): void => {
    if (this.#pushesDue === 0) throw unexpected(JSON.stringify(data));
    check(data, this.#push);
    if (--this.#pushesDue === 0) this.#onAllPushes!();
  };
}

/** Both libraries would reconnect, and ours catches what a listener throws. */
function fail(cause: unknown): void {
  process.nextTick(() => {
    throw cause instanceof Error ? cause : new Error(`The connection ended: ${String(cause)}`);
  });
}

export async function connectSdk({ port, ca }: Address, webSocket: boolean): Promise<Connection> {
  const [plain, secure] = webSocket ? ['ws', 'wss'] : ['tcp', 'tls'];
  const client = new Client(`${ca ? secure : plain}://${HOST}:${port}`, { ca });
  const connection = new LibraryConnection((method, params) => {
    const route = routeOf(method);
    return () => client.rpcPromise(route, params);
  });
  client.on('error', fail).on('disconnected', fail).onPush(PUSH_ROUTE, connection.onPush);
  await client.connect();
  return connection;
}

export const connectSocketIoClient: Connect = ({ port, ca }) => {
  const { io } = requirePeer<SocketIoClient>('socket.io-client');
  const socket = io(`${ca ? 'wss' : 'ws'}://${HOST}:${port}`, {
    ca,
    transports: ['websocket'],
    forceNew: true,
  });
  const connection = new LibraryConnection((method, params) => () => socket.emitWithAck(method, params));
  socket.on('connect_error', fail);
  socket.on('disconnect', fail);
  socket.on(PUSH_ROUTE, connection.onPush);
  return new Promise((resolve) => socket.on('connect', () => resolve(connection)));
};
