import type { TlsOptions } from 'node:tls';
import type { PortOptions } from '../api/daemon.js';
import { shuttingDown } from '../base/common-errors.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import { type Config, parseAs } from '../config/config.js';
import { STOCK_OPTIONS, checkStockOptions } from '../config/stock-options.js';
import { parseListen } from '../transport/addresses.js';
import type { Runtime } from './runtime.js';

/** Opens a port on a running daemon. `loadTls` gives the certificate of a config, and keeps it renewed. */
export async function openPort(
  runtime: Runtime,
  url: string,
  options: PortOptions,
  loadTls: (config: Config) => Promise<TlsOptions>,
): Promise<string> {
  const { config, log, transports } = runtime;
  const { stock = {}, cert = config.cert, key = config.key, clientCa = config.clientCa } = options;
  checkKeys(options, ['cert', 'key', 'clientCa', 'stock'], 'listen()');
  checkKeys(
    stock,
    ['heartbeat', 'heartbeatTimeout', 'dictionary', 'protos', 'socketIo', ...STOCK_OPTIONS],
    'listen({ stock })',
  );
  checkStockOptions(stock, 'listen({ stock })');
  const duration = (name: 'heartbeat' | 'heartbeatTimeout') =>
    stock[name] === undefined ? undefined : (parseAs('duration', stock[name], `listen(): ${name}`) as number);
  const { socketIo, ...ofDialect } = stock;
  const terms = {
    ...ofDialect,
    heartbeat: duration('heartbeat'),
    heartbeatTimeout: duration('heartbeatTimeout'),
  };
  const [address] = parseListen([url]);
  const isOwn = (options.cert ?? options.key ?? options.clientCa) !== undefined;
  if (!address || (isOwn && !address.secure))
    throw new SetupError(
      `listen() needs a URL such as ${isOwn ? 'tls' : 'tcp'}://127.0.0.1:65002, not ${url}`,
    );
  const tls = address.secure ? await loadTls(isOwn ? { ...config, cert, key, clientCa } : config) : undefined;
  if (runtime.draining) throw shuttingDown();
  const opened = await transports.listen(address, tls, socketIo ? terms : undefined);
  if (runtime.draining) transports.stopAccepting(shuttingDown());
  runtime.stockTerms.set(parseListen([opened])[0]!.port, terms);
  log.info({ url: opened }, 'Listening');
  return opened;
}
