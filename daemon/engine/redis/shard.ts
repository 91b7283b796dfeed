import { Redis, type RedisOptions } from 'ioredis';
import { SetupError } from '../../base/setup-error.js';
import type { Delivery } from './batch.js';
import { ignore, reasonOf, redisDown, redisLost } from './errors.js';
import { Inflow } from './inflow.js';

export const CONNECT_TIMEOUT_MS = 3000;

/** ioredis would reconnect, queue and resend by itself, and so hide from us that something was lost. */
export const NO_RECOVERY: RedisOptions = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResubscribe: false,
  autoResendUnfulfilledCommands: false,
  retryStrategy: () => null,
  sentinelRetryStrategy: () => null,
  connectTimeout: CONNECT_TIMEOUT_MS,
  sentinelCommandTimeout: CONNECT_TIMEOUT_MS,
  disconnectTimeout: 0,
  maxLoadingRetryTime: 500,
  protocol: 2,
  // A Redis user with few rights may not run CLIENT.
  disableClientInfo: true,
};

/** Where a shard is: a Redis server, or one slot of a Redis Cluster. */
export interface Place {
  readonly options: RedisOptions;
  readonly shown: string;
  readonly keyPrefix: string;
  readonly channelPrefix: string;
  /** In a Redis Cluster: the part of the hash tag that picks the slot. It is empty for the first shard. */
  readonly tag?: string;
  /** This node listens there, and does not send there. */
  readonly standby: boolean;
}

export interface ShardOwner {
  readonly address: string;
  onDelivery(delivery: Delivery, shard: Shard): void;
  onFailure(cause: unknown, shard: Shard): void;
}

export type Arguments = (string | number)[];

const forCluster = new Map<string, string>();

function withShardedPubSub(source: string): string {
  if (!forCluster.has(source))
    forCluster.set(
      source,
      source.replaceAll(`'PUBLISH'`, `'SPUBLISH'`).replaceAll(`'NUMSUB'`, `'SHARDNUMSUB'`),
    );
  return forCluster.get(source)!;
}

/** Two connections to one place, for commands and for subscriptions. Any error is a failure of the whole link. */
export class Shard {
  readonly place: Place;
  /** The name that all nodes know it by. The first shard's is empty. */
  id = '';
  /** The value of its key `born`, which changes when it loses its data. */
  born = '';
  readonly #owner: ShardOwner;
  readonly #inCluster: boolean;
  readonly #commands: Redis;
  readonly #subscriber: Redis;
  #closed = false;

  constructor(place: Place, owner: ShardOwner) {
    this.place = place;
    this.#owner = owner;
    this.#inCluster = place.tag !== undefined;
    this.#commands = this.#createClient();
    const inflow = new Inflow(
      owner.address,
      (name) => this.#fetch(name),
      (delivery) => owner.onDelivery(delivery, this),
    );
    this.#subscriber = this.#createClient()
      .on(this.#inCluster ? 'smessageBuffer' : 'messageBuffer', (_channel: Buffer, payload: Buffer) =>
        inflow.take(payload.toString()),
      )
      // Redis ends the subscriptions of a slot that it gives away, and leaves the connection open.
      .on('moved', () => this.#fail(new Error('its slot has moved')));
  }

  async open(): Promise<void> {
    await Promise.all([this.#commands.connect(), this.#subscriber.connect()]).catch(this.#fail);
    if (
      !this.#inCluster &&
      (await this.#commands.info('cluster').catch(ignore))?.includes('cluster_enabled:1')
    )
      this.#fail(new Error('it is in cluster mode'));
    await this.subscribe(['nodes', `node:${this.#owner.address}`]);
  }

  close(): void {
    this.#closed = true;
    this.#commands.disconnect();
    this.#subscriber.disconnect();
  }

  /** Resolves when the subscriptions are in force, or the link is broken. */
  async subscribe(names: string[]): Promise<void> {
    const command = this.#inCluster ? 'ssubscribe' : 'subscribe';
    await this.#subscriber[command](...this.#channels(names)).catch(this.#fail);
  }

  unsubscribe(names: string[]): void {
    const command = this.#inCluster ? 'sunsubscribe' : 'unsubscribe';
    this.#subscriber[command](...this.#channels(names)).catch(this.#fail);
  }

  /** Goes out at once. Rejects with `UNAVAILABLE`. */
  call<Reply>(name: string, args: Arguments): Promise<Reply> {
    if (this.#closed) return Promise.reject(redisDown());
    return (this.#commands.call(name, args) as Promise<Reply>).catch(this.#failCall);
  }

  publish(name: string, payload: string): Promise<unknown> {
    return this.call(this.#inCluster ? 'spublish' : 'publish', [this.place.channelPrefix + name, payload]);
  }

  /**
   * Runs a script that was made by `script`. In a Redis Cluster it names a key that never exists, so a server that
   * has lost the slot, or is giving it away, refuses the script before it has changed anything.
   */
  script<Reply>(source: string, args: Arguments): Promise<Reply> {
    const { keyPrefix, channelPrefix } = this.place;
    return this.call(
      'eval',
      this.#inCluster
        ? [withShardedPubSub(source), '1', `${keyPrefix}slot`, keyPrefix, channelPrefix, ...args]
        : [source, '0', keyPrefix, channelPrefix, ...args],
    );
  }

  largeKey(name: string): string {
    return `${this.place.keyPrefix}large:${name}`;
  }

  readonly #fail = (cause: unknown): void => this.#owner.onFailure(this.#explain(cause), this);

  readonly #failCall = (cause: unknown): never => {
    this.#fail(cause);
    throw redisLost();
  };

  #explain(cause: unknown): unknown {
    const [reason, { shown }] = [reasonOf(cause), this.place];
    if (!this.#inCluster && reason.includes('in cluster mode'))
      return new SetupError(
        `${shown} is a node of a Redis Cluster; give the option redis a URL that starts with ${this.place.options.tls ? 'rediss' : 'redis'}+cluster://, and use no redisShards`,
      );
    if (/unknown command .ssubscribe/i.test(reason))
      return new SetupError(
        `The Redis Cluster at ${shown} has no sharded pub/sub; pomelod needs Redis 7.0 or later there`,
      );
    // A command can find the socket closed before ioredis reports the close, and is then refused in its own terms.
    if (reason.includes('enableOfflineQueue')) return new Error('the connection closed');
    return reason.startsWith('ASK ') ? new Error(`its slot is being moved (${reason})`) : cause;
  }

  #channels(names: string[]): string[] {
    return names.map((name) => this.place.channelPrefix + name);
  }

  #createClient(): Redis {
    return new Redis({ ...this.place.options, ...NO_RECOVERY })
      .on('error', this.#fail)
      .on('close', () => this.#fail(new Error('the connection closed')));
  }

  async #fetch(name: string): Promise<string> {
    const payload = await this.call<string | null>('GET', [this.largeKey(name)]);
    return (
      payload ??
      this.#failCall(new Error('a large message was gone from Redis before this node could read it'))
    );
  }
}
