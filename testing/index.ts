import type { App } from '../daemon/api/app.js';
import type { Daemon } from '../daemon/api/daemon.js';
import { parseAs } from '../daemon/config/config.js';
import type { ServeOptions } from '../daemon/config/options.js';
import type { Duration } from '../daemon/config/units.js';
import { TICKER } from '../daemon/rooms/ticker.js';
import { serve } from '../daemon/serve.js';
import type { ContractEntry } from '../protocol/contract.js';
import { Client, type ClientOptions } from '../sdk-ts/node.js';
import { ManualTicker } from './manual-ticker.js';

type ServicesOf<Served> = Served extends App<ContractEntry, infer Services> ? Services : unknown;

/** A running daemon for one test. */
export interface TestServer<Served> {
  /** The daemon itself, for calls, pushes and services. */
  readonly daemon: Daemon<ServicesOf<Served>>;
  /** A `tcp://` URL on a free loopback port. */
  readonly url: string;
  /** Resolves to a connected client with the app's types. */
  connect(options?: ClientOptions): Promise<Client<Served>>;
  /**
   * Runs this many ticks in each ticking room, with the timers that fall due. It needs the option `manualTicks`, and
   * resolves when the clients from `connect` have the state.
   *
   * @example
   * room.input({ dx: 1, dy: 0 });
   * await server.step(20);
   */
  step(ticks?: number): Promise<void>;
  /** Works like `step`, but lets a time pass. That also runs the timers of rooms that do not tick. */
  advance(time: Duration): Promise<void>;
  /** Closes the clients, then the daemon. */
  close(): Promise<void>;
}

/**
 * Runs an app on a real daemon, for tests. It logs only warnings and errors, and has no `maxLoopLag`, unless `options`
 * say otherwise.
 *
 * @example
 * const server = await startTestServer(app);
 * t.after(() => server.close());
 * const client = await server.connect();
 * await client.rpcPromise('chat.room.say', { text: 'Hello' });
 */
export async function startTestServer<Served extends App>(
  app?: Served,
  {
    manualTicks = false,
    ...options
  }: ServeOptions<ServicesOf<Served>> & {
    /** Time in rooms stands still until `step` or `advance` moves it. Default: false. */
    manualTicks?: boolean;
  } = {},
): Promise<TestServer<Served>> {
  const ticker = manualTicks ? new ManualTicker() : undefined;
  const daemon = await serve(app as App<ContractEntry, ServicesOf<Served>> | undefined, {
    listen: 'tcp://127.0.0.1:0',
    // Many mistakes in a game, such as a field that its schema lacks, show only as a warning.
    logLevel: 'warn',
    logFormat: 'text',
    // Tests often share a busy machine, whose load must not make the daemon refuse their calls.
    maxLoopLag: 0,
    ...options,
    ...{ [TICKER]: ticker },
  });
  const url = daemon.urls[0]!;
  const clients: Client<Served>[] = [];
  /** An answer shows that all which was sent before it has arrived, in both directions. Even a refusal does. */
  const catchUp = () =>
    Promise.allSettled(
      clients
        .filter(({ state }) => state === 'connected')
        .map((client) => (client as Client).rpcPromise('sys.ping')),
    );
  async function moveTime(move: (ticker: ManualTicker) => Promise<void>): Promise<void> {
    if (!ticker) throw new Error('step() and advance() need startTestServer(app, { manualTicks: true })');
    await catchUp();
    await move(ticker);
    await catchUp();
  }
  return {
    daemon,
    url,
    async connect(clientOptions) {
      const client = new Client<Served>(url, clientOptions);
      clients.push(client);
      await client.connect();
      return client;
    },
    async step(ticks = 1) {
      if (!Number.isInteger(ticks) || ticks < 0)
        throw new TypeError('step() takes a number of ticks; for a time, use advance()');
      await moveTime((own) => own.step(ticks));
    },
    advance: (time) =>
      moveTime((own) => own.advance(parseAs('duration', time, 'The time of advance()') as number)),
    async close() {
      await Promise.all(clients.splice(0).map((client) => client.close()));
      await daemon.close();
    },
  };
}
