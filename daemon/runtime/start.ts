import type { TlsOptions } from 'node:tls';
import { type ListenAddress, isLoopback } from '../transport/addresses.js';
import { drain } from './drain.js';
import { listenerFor } from './engine-events.js';
import type { Runtime } from './runtime.js';
import type { Siblings } from './siblings.js';

export interface Ports {
  addresses: ListenAddress[];
  publicUrls: string[] | undefined;
  tls: TlsOptions | undefined;
  siblings: Siblings | undefined;
}

/** Starts the services, joins the cluster and listens, adding to `urls`. A failure undoes what had begun. */
export async function start(
  runtime: Runtime,
  { addresses, publicUrls, tls, siblings }: Ports,
  urls: string[],
): Promise<void> {
  const { config, engine, cluster, services } = runtime;
  try {
    // Services start first, because other nodes send calls as soon as this one has joined.
    await services.start();
    await engine.start(listenerFor(runtime));
  } catch (error) {
    const end = performance.now() + config.drainTimeout;
    await services.stop(() => end - performance.now());
    throw error;
  }
  runtime.clock.start();
  try {
    await runtime.offerRooms();
    await runtime.blocker.start(services.timers);
    await cluster?.parking.adopt();
    if (siblings) {
      runtime.transports.reusePort = siblings.reusePort;
      siblings.onTicketSecret((secret) => runtime.transports.useTicketSecret(secret));
      await siblings.reach('joined');
    }
    for (const address of addresses) urls.push(await runtime.transports.listen(address, tls));
    runtime.publicUrls = publicUrls ?? urls;
    await engine.bus?.announce();
    await engine.bus?.position();
    await services.ready();
  } catch (error) {
    await drain(runtime, siblings);
    throw error;
  }
}

export function logUrls(
  { config, log }: Pick<Runtime, 'config' | 'log'>,
  addresses: ListenAddress[],
  urls: string[],
  isBroker: boolean,
): void {
  for (const [index, url] of urls.entries()) {
    const { secure, host } = addresses[index]!;
    log.info({ url }, 'Listening');
    if (config.static !== undefined)
      log.info({ url: url.replace(/^\w+/, secure ? 'https' : 'http') }, 'Serving pages');
    if (
      isBroker &&
      (config.token ?? config.jwtSecret ?? config.jwtKeys ?? config.jwtKeysUrl) === undefined &&
      !isLoopback(host) &&
      !(secure && config.clientCa !== undefined)
    ) {
      log.warn({ url }, 'This broker is open to anyone who can reach it; close it with --token');
    }
  }
}
