import type { Server } from 'node:net';
import type { Options } from '../config/options.js';
import type { Duration } from '../config/units.js';
import type { App } from './app.js';
import type { Messaging } from './context.js';
import type { StockOptions } from '../config/stock-options.js';

/** The options of one port, where they differ from the daemon's. */
export interface PortOptions extends Pick<Options, 'cert' | 'key' | 'clientCa'> {
  /** What stock pomelo clients get on this port. */
  stock?: StockOptions & {
    /** The time between heartbeats; 0 turns them off. */
    heartbeat?: Duration;
    /** How long a client may be silent before its connection is closed. Default: two heartbeats. */
    heartbeatTimeout?: Duration;
    /** Whether they get route codes. Default: as the app says. */
    dictionary?: boolean;
    /** `false` sends them JSON only, and no protobuf. */
    protos?: boolean;
    /** Takes the clients of pomelo's socket.io connector too. It needs version 4 of the package `socket.io`. */
    socketIo?: boolean;
  };
}

/** A running daemon. */
export interface Daemon<Services = unknown> extends Messaging {
  /** The app's services, by name. */
  readonly services: Services;
  /** The URLs that it listens on, in the order of the option `listen`, with their real ports. */
  readonly urls: readonly string[];
  /** The URL of the probes, the metrics and the console. It is set only with the option `admin`. */
  readonly adminUrl: string | undefined;
  /**
   * Opens one more port, which may have options of its own. Resolves to its URL.
   *
   * @example
   * const url = await daemon.listen('tcp://127.0.0.1:0');
   */
  listen(url: string, options?: PortOptions): Promise<string>;
  /**
   * Takes WebSocket clients from your own HTTP or HTTPS server too. Without `path`, it takes them at every path.
   *
   * @example
   * daemon.attach(httpServer, { path: '/game' });
   */
  attach(server: Server, options?: { path?: string }): void;
  /**
   * Listens to a channel's publications. A wildcard here hears every channel that matches. In a cluster, `onGap`
   * runs when some may have been missed. Resolves to a function that removes the listener.
   *
   * @example
   * const stop = await daemon.subscribe('/match/*', (data, channel) => console.log(channel, data));
   */
  subscribe<Data = unknown>(
    channel: string,
    listener: (data: Data, channel: string) => unknown,
    options?: { onGap?: () => unknown },
  ): Promise<() => void>;
  /**
   * Reads the certificates and the block list again. With an app, it runs that app from now on; sessions, channels
   * and services stay. If one part fails, the others are still done, and the promise rejects with the reason.
   */
  reload(app?: App): Promise<void>;
  /** Stops the daemon within `drainTimeout`. Running calls finish, the hooks run, and clients are told to reconnect. */
  close(): Promise<void>;
}
