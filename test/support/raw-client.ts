import { once } from 'node:events';
import { type Socket, connect } from 'node:net';
import type { TestContext } from 'node:test';
import { WebSocket } from 'ws';
import * as messages from '../../protocol/messages.js';
import * as packages from '../../protocol/packages.js';
import { readText } from '../../protocol/text.js';
import { Collector } from './waiting.js';

export const jsonBytes = (value: unknown) => Buffer.from(JSON.stringify(value));

export const requestPackage = (id: number, route: string | number, params: unknown = {}) =>
  messages.encodeMessage({
    type: id === 0 ? messages.NOTIFY : messages.REQUEST,
    id,
    route,
    body: jsonBytes(params),
  });

export const helloPackage = (sys: object = {}, user?: unknown) =>
  packages.encodePackage(packages.HANDSHAKE, jsonBytes({ sys, user }));

function readMessage(body: Buffer) {
  const head = messages.readMessageHead(body, 0, body.length, readText);
  const bytes = body.subarray(head.bodyStart);
  return {
    ...head,
    bytes,
    get json() {
      return bytes.length === 0 ? undefined : JSON.parse(bytes.toString());
    },
  };
}

/** A client that does only what a test tells it to, as a stock or a broken one might. */
export class RawClient {
  readonly packages = new Collector<{ type: number; body: Buffer }>();
  readonly messages = new Collector<ReturnType<typeof readMessage>>();
  readonly closed: Promise<unknown[]>;
  readonly socket: Socket | WebSocket;
  #lastId = 0;

  constructor(url: string, webSocketOptions = {}) {
    const sink = {
      maxBodyBytes: Infinity,
      limitName: '',
      onPackage: (type: number, bytes: Buffer, start: number, end: number) => {
        const body = Buffer.from(bytes.subarray(start, end));
        if (type === packages.DATA) this.messages.add(readMessage(body));
        this.packages.add({ type, body });
        return true;
      },
    };
    const reader = new packages.PackageReader<Buffer>(sink, Buffer.alloc);
    this.socket = url.startsWith('ws')
      ? new WebSocket(url, webSocketOptions).on('message', (bytes: Buffer) => reader.push(bytes))
      : connect({ host: '127.0.0.1', port: Number(url.split(':').at(-1)), noDelay: true }).on(
          'data',
          (bytes) => reader.push(bytes),
        );
    this.socket.on('error', () => undefined);
    this.closed = new Promise((resolve) => this.socket.once('close', (...args) => resolve(args)));
  }

  send(bytes: Uint8Array): void {
    if (this.socket instanceof WebSocket) this.socket.send(bytes);
    else this.socket.write(bytes);
  }

  /** The JSON body of the first package of a type. */
  async first(type: number) {
    return JSON.parse((await this.packages.find((each) => each.type === type)).body.toString());
  }

  /** Resolves to the daemon's answer, and acknowledges it if it is a welcome. */
  async handshake(sys: object = {}, user?: unknown) {
    this.send(helloPackage(sys, user));
    const answer = await this.first(packages.HANDSHAKE);
    if (answer.code === 200) this.send(packages.encodePackage(packages.HANDSHAKE_ACK));
    return answer;
  }

  responseTo(id: number) {
    return this.messages.find((message) => message.type === messages.RESPONSE && message.id === id);
  }

  async request(route: string | number, params: unknown = {}) {
    const id = ++this.#lastId;
    this.send(requestPackage(id, route, params));
    return (await this.responseTo(id)).json;
  }

  destroy(): void {
    if (this.socket instanceof WebSocket) this.socket.terminate();
    else this.socket.destroy();
  }
}

/** Connected, with no handshake yet. */
export async function openRaw(t: TestContext, url: string, webSocketOptions = {}): Promise<RawClient> {
  const client = new RawClient(url, webSocketOptions);
  t.after(() => client.destroy());
  await once(client.socket, url.startsWith('ws') ? 'open' : 'connect');
  return client;
}

/** Connected and through the handshake. */
export async function connectRaw(t: TestContext, url: string, sys: object = {}, user?: unknown) {
  const client = await openRaw(t, url);
  return Object.assign(client, { answer: await client.handshake(sys, user) });
}
