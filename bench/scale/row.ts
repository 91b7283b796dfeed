import { readFileSync } from 'node:fs';
import { finishesWithin } from '../../daemon/base/async.js';
import { HOST } from '../clients/connection.js';
import type { Child } from '../harness/child.js';
import { cpusToPin, pin } from '../harness/pinning.js';
import { Rig, freePort, projectFile } from '../harness/rig.js';
import { type Burst, range } from '../load/load.js';
import type { Calls } from './clients.js';

const LAST_REPLIES_MS = 20_000;
const WARM_UP_TURN_SECONDS = 0.25;

export interface Shape {
  name: string;
  /** The folder of the version to run, from the project's root. */
  root?: string;
  shards: number;
  frontends: number;
  backends: number;
  /** Nodes that share one process, which is not counted. */
  simulated?: number;
}

export type Group = 'redis' | 'frontends';

export type Work = { calls: Calls } | { publish: 'plain' | 'history' };

/** Microseconds of CPU for one operation. */
export interface Costs {
  frontends: number;
  backends: number;
  nodes: number;
  busiestRedis: number;
  allRedis: number;
  total: number;
  /** Not a time: the number of writes that all of Redis makes to its sockets. */
  redisWrites: number;
}

const sum = (values: number[]) => values.reduce((total, each) => total + each, 0);

const writesOf = ({ pid }: Child) => Number(/syscw: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))![1]);

/** A cluster of one shape, with the process that holds its clients. */
export class Row {
  readonly shape: Shape;
  readonly rig = new Rig();
  readonly servers: Child[] = [];
  readonly #frontends: Child[] = [];
  readonly #backends: Child[] = [];
  readonly #ports: number[] = [];
  simulation: Child | undefined;
  #clients!: Child;

  constructor(shape: Shape) {
    this.shape = shape;
  }

  async start(): Promise<void> {
    const { root = '.', shards, frontends, backends, simulated } = this.shape;
    const { rig } = this;
    const urls: string[] = [];
    while (urls.length < shards) {
      const port = String(await freePort());
      this.servers.push(rig.spawn('Redis', 'redis-server', ['--bind', HOST, '--port', port, '--save', '']));
      await this.servers.at(-1)!.printed(/Ready to accept/);
      urls.push(`redis://${HOST}:${port}`);
    }
    const [redis, ...redisShards] = urls as [string, ...string[]];
    if (simulated) {
      this.simulation = rig.node('simulation', 'bench/scale/simulated.js', [redis, String(simulated)]);
      await this.simulation.printed(/^Ready$/);
      await this.simulation.ask({ order: 'join', given: undefined });
    }
    const startNode = async (list: Child[], id: string, own: object) => {
      const options = { id, redis, ...(shards > 1 && { redisShards }), ...own };
      const node = rig.node(id, 'bench/scale/node.js', [projectFile(root), JSON.stringify(options)]);
      list.push(node);
      return Number((await node.printed(/^Ready (?:.*:(\d+))?$/))[1]);
    };
    await Promise.all(
      range(backends).map((n) =>
        startNode(this.#backends, `backend-${n}`, { role: 'bench', listen: 'none' }),
      ),
    );
    const listen = `tcp://${HOST}:0`;
    const ports = range(frontends).map((n) =>
      startNode(this.#frontends, `frontend-${n}`, { role: 'connector', listen }),
    );
    this.#ports.push(...(await Promise.all(ports)));
    for (const [index, node] of this.#frontends.entries())
      await node.ask({ order: 'listen', given: { index, count: frontends } });
    this.#clients = rig.node('generator', 'bench/scale/clients.ts', []);
    await this.#clients.printed(/^Ready$/);
  }

  /** Gives a group one core, and all other processes another. */
  separate(group: Group): void {
    const cpus = cpusToPin();
    if (!cpus) throw new Error('This comparison needs two cores, and the command taskset');
    const apart = group === 'redis' ? this.servers : this.#frontends;
    for (const child of this.rig.counted)
      pin(child.pid, apart.includes(child) ? cpus.server : cpus.generator);
  }

  /** Works until the nodes have had this much CPU each, so that their code is compiled on a busy machine too. */
  async warmUp(work: Work, cpuSeconds: number): Promise<void> {
    const nodes = [...this.#frontends, ...this.#backends];
    const cpu = () => sum(nodes.map((node) => node.cpu())) / nodes.length / 1e6;
    for (const end = cpu() + cpuSeconds; cpu() < end;) await this.turn(work, WARM_UP_TURN_SECONDS);
  }

  /** A turn starts and ends with nothing in flight, so the CPU between is that of exactly its operations. */
  async turn(work: Work, seconds: number): Promise<Costs> {
    const groups = [this.#frontends, this.#backends, this.servers];
    const writesBefore = sum(this.servers.map(writesOf));
    const before = groups.map((group) => group.map((child) => child.cpu()));
    const running = 'calls' in work ? this.#call(work.calls, seconds) : this.#publish(work.publish, seconds);
    if (!(await finishesWithin(seconds * 1000 + LAST_REPLIES_MS, running)))
      throw new Error(`${this.shape.name} lost replies or publications`);
    const operations = await running;
    const [front, back, redis] = groups.map((group, at) =>
      group.map((child, index) => (child.cpu() - before[at]![index]!) / operations),
    ) as [number[], number[], number[]];
    const [frontends, backends, allRedis] = [sum(front), sum(back), sum(redis)];
    const nodes = frontends + backends;
    return {
      frontends,
      backends,
      nodes,
      busiestRedis: Math.max(...redis),
      allRedis,
      total: nodes + allRedis,
      redisWrites: (sum(this.servers.map(writesOf)) - writesBefore) / operations,
    };
  }

  async #call(calls: Calls, seconds: number): Promise<number> {
    return (await this.#clients.ask<Burst>({ order: 'call', given: { calls, ports: this.#ports, seconds } }))
      .operations;
  }

  async #publish(kind: string, seconds: number): Promise<number> {
    const order = {
      order: 'publish',
      given: { kind, seconds, frontends: this.#frontends.length },
    };
    const sent = await Promise.all(this.#backends.map((node) => node.ask<number[]>(order)));
    const hear = (node: Child, index: number) =>
      node.ask({ order: 'hear', given: sum(sent.map((each) => each[index]!)) });
    await Promise.all(this.#frontends.map(hear));
    return sum(sent.flat());
  }
}
