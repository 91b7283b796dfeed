import type { Server } from 'node:net';
import type { App } from './app/app.js';
import type { Messaging } from './app/context.js';
import { createApp, definitionOf } from './app/create-app.js';
import { resolveConfig } from './config/config.js';
import type { ServeOptions } from './config/options.js';
import { drain } from './drain.js';
import { createLogger } from './log.js';
import { Runtime, shuttingDown } from './runtime.js';
import { isLoopback, parseListen } from './transport/addresses.js';
import { loadTlsOptions } from './transport/certificates.js';

/** A running daemon. */
export interface Daemon extends Messaging {
  /** Where it listens, in the order of `listen`, with the ports that it got. */
  readonly urls: readonly string[];
  /** Also takes WebSocket clients from your own HTTP or HTTPS server: at `path`, or at any. */
  attach(server: Server, options?: { path?: string }): void;
  /** Hears a channel's publications; wildcards reach every channel here. Resolves to the undo. */
  subscribe<Data = unknown>(
    channel: string,
    listener: (data: Data, channel: string) => unknown,
  ): Promise<() => void>;
  /** Lets running calls finish, runs the hooks and tells clients to reconnect, within `drainTimeout`. */
  close(): Promise<void>;
}

const openBroker = () => createApp().channel('**', { subscribe: true, publish: true });

/** Runs an app in this process. With no app, it is a broker on which clients may use every channel. */
export async function serve(app?: App, { logger, ...options }: ServeOptions = {}): Promise<Daemon> {
  const definition = definitionOf(app ?? openBroker());
  const config = resolveConfig(options);
  const log = logger ?? createLogger(config.logLevel, config.logFormat);
  const addresses = parseListen(config.listen);
  const runtime = new Runtime(definition, config, log);
  const tls = addresses.some(({ secure }) => secure) ? await loadTlsOptions(config, log) : undefined;

  const urls: string[] = [];
  runtime.clock.start();
  try {
    for (const address of addresses) urls.push(await runtime.transports.listen(address, tls));
  } catch (error) {
    await drain(runtime);
    throw error;
  }
  for (const [index, url] of urls.entries()) {
    const { secure, host } = addresses[index]!;
    log.info({ url }, 'Listening');
    if (config.static !== undefined)
      log.info({ url: url.replace(/^\w+/, secure ? 'https' : 'http') }, 'Serving pages');
    if (
      !app &&
      config.token === undefined &&
      !isLoopback(host) &&
      !(secure && config.clientCa !== undefined)
    ) {
      log.warn({ url }, 'This broker is open to anyone who can reach it; close it with --token');
    }
  }

  let closing: Promise<void> | undefined;
  const { channel, pushToUsers, broadcast, call } = runtime;
  return {
    urls,
    channel,
    pushToUsers,
    broadcast,
    call,
    attach(server, { path } = {}) {
      if (closing) throw shuttingDown();
      runtime.transports.attach(server, path);
    },
    subscribe: <Data>(name: string, listener: (data: Data, channel: string) => unknown) =>
      new Promise((resolve) =>
        resolve(runtime.channels.listen(name, (data, from) => listener(data as Data, from))),
      ),
    close: () => (closing ??= drain(runtime)),
  };
}
