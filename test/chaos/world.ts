import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'pomelod/client';
import { tempFolder } from '../support/daemon.js';
import { PEERS, startDatabaseServer } from '../support/databases.js';
import { ROOT, freePort, startCommand } from '../support/processes.js';
import { requirePeer } from '../support/stock.js';
import { TOPOLOGIES } from '../support/topologies.js';
import { Journal } from './journal.js';

const NODE_FOLDER = join(ROOT, 'test/chaos/node');
const HEAL_MS = 60_000;
/** A Redis Cluster replaces a primary that has been silent for this long. */
const NODE_TIMEOUT_MS = 2000;

/** Asks until the answer is yes, for what no event announces. Resolves to whether that happened in time. */
export async function eventually(isDone: () => unknown, ms = HEAL_MS): Promise<boolean> {
  for (const end = performance.now() + ms; !(await isDone()); await sleep(25))
    if (performance.now() > end) return false;
  return true;
}

/** One daemon process, which reaches Redis through proxies of its own. */
class Node {
  readonly name: string;
  readonly port: number;
  readonly link;
  process;
  readonly #world: World;

  constructor(world: World, name: string, port: number, link) {
    this.#world = world;
    this.name = name;
    this.port = port;
    this.link = link;
  }

  get isFrontend(): boolean {
    return this.name.startsWith('front');
  }

  get isRunning(): boolean {
    return this.process?.child.exitCode === null && this.process.child.signalCode === null;
  }

  async start(): Promise<void> {
    const { journal, databaseUrl, scope } = this.#world;
    const place = this.isFrontend
      ? `--role connector --listen tcp://127.0.0.1:${this.port}`
      : '--role game,shop,table,bout --listen none';
    const { redis, redisShards } = this.link.options;
    const shards = redisShards ? ` --redis-shards ${redisShards}` : '';
    const flags = `${place} --redis ${redis}${shards} --max-loop-lag 0 --drain-timeout 8s`.split(' ');
    this.process = startCommand(scope, ['serve', join(NODE_FOLDER, 'app.js'), ...flags], {
      cwd: PEERS,
      env: { CHAOS_JOURNAL: journal.path, CHAOS_DATABASE: databaseUrl },
      nodeFlags: [`--import=${join(NODE_FOLDER, 'process.js')}`],
    });
    const { child, stderr, whileRunning } = this.process;
    child.stderr.on('data', (text) => {
      if (text.includes('Cut off from the cluster')) journal.record('cutOff', { node: this.name });
    });
    await whileRunning(
      stderr.find((line) => line.includes(this.isFrontend ? '"Listening"' : 'Joined the cluster')),
    );
  }
}

/** Two frontends, two backends, Redis and PostgreSQL. */
export class World {
  scope;
  journal: Journal;
  topology: keyof typeof TOPOLOGIES;
  redis;
  databaseUrl: string;
  nodes: Node[] = [];
  /** Until this time, sessions may still get the gap for a node that has vanished. */
  gapsDueUntil = 0;
  #database;
  #lastChange: Promise<unknown> = Promise.resolve();

  /** All that it starts ends with `scope`. */
  static async start(scope, topology: World['topology'] = 'single'): Promise<World> {
    const world = Object.assign(new World(), { scope, topology });
    world.journal = new Journal(join(tempFolder(scope), 'journal'));
    const [server, redis] = await Promise.all([
      startDatabaseServer('postgres'),
      TOPOLOGIES[topology](scope, { nodeTimeout: NODE_TIMEOUT_MS }),
    ]);
    world.redis = redis;
    world.databaseUrl = await server.create();
    world.#database = new (requirePeer('pg').Client)(world.databaseUrl);
    await world.#database.connect();
    scope.after(() => world.#database.end().then(server.remove));
    for (const name of ['front-1', 'front-2', 'back-1', 'back-2'])
      world.nodes.push(new Node(world, name, await freePort(), await redis.startLink()));
    await world.heal();
    return world;
  }

  get frontends(): Node[] {
    return this.nodes.filter(({ isFrontend }) => isFrontend);
  }

  /** The node on which a player has last sat down. */
  hostOfTable(): Node {
    const { pid } = this.journal.read().findLast(({ is }) => is === 'satDown');
    return this.nodes.find(({ process }) => process.child.pid === pid)!;
  }

  /** Starts the nodes that have stopped, and waits until each node sees all. */
  async heal(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.isRunning || node.start()));
    const isWhole = (views) =>
      views.length === this.nodes.length && views.every(({ result }) => result === this.nodes.length);
    if (!(await eventually(() => this.everywhere('view').then(isWhole, () => false))))
      throw new Error(`The cluster did not heal:\n${this.lastLogLines()}`);
  }

  /** Changes to a Redis Cluster are made one at a time, as an operator would. */
  inTurn(change: () => Promise<unknown>): Promise<unknown> {
    return (this.#lastChange = this.#lastChange.then(change));
  }

  everywhere(route: string, params = {}) {
    return this.ask('everywhere', { route, params });
  }

  /** Makes one call past all faults, as a user who is no player. */
  async ask(route: string, params = {}) {
    const url = `tcp://127.0.0.1:${this.frontends[0].port}`;
    const client = new Client(url, { user: { name: 'operator' }, reconnectInterval: 10 }).on(
      'error',
      () => undefined,
    );
    return client.rpcPromise(route, params).finally(() => client.close());
  }

  /** Moves the purchases that the database has committed into the journal. */
  async takePurchases(): Promise<void> {
    const { rows } = await this.#database.query('delete from purchases returning id, receipt');
    for (const row of rows) this.journal.record('stored', row);
  }

  lastLogLines(): string {
    return this.nodes
      .flatMap(({ name, process }) => process.stderr.items.slice(-15).map((line) => `${name} ${line}`))
      .join('\n');
  }
}
