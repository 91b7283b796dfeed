import { type Metric, counter, gauge, processMetrics } from '../../admin/metrics.js';
import type { WorkerProcess } from './worker-process.js';

const READY = 'pomelod_ready';

interface Reading {
  /** It names the worker's process, since each has a port of its own. */
  adminUrl: string;
  metrics: Metric[];
}

const valueOf = (metrics: Metric[] | undefined, name: string) =>
  metrics?.find((metric) => metric.name === name)?.values[0]?.value ?? 0;

/** The workers' metrics as those of one daemon. A counter never falls, although a worker's own start again with it. */
export class PoolMetrics {
  readonly #workers: readonly WorkerProcess[];
  readonly #read: (adminUrl: string) => Promise<Metric[] | undefined>;
  readonly #readings = new Map<WorkerProcess, Reading>();
  /** What the processes that have ended had counted when they were last read, by series. */
  readonly #ended = new Map<string, Metric>();
  #gathering: Promise<Set<WorkerProcess>> | undefined;

  /** `read` resolves to `undefined` if the worker does not answer. */
  constructor(workers: readonly WorkerProcess[], read: (adminUrl: string) => Promise<Metric[] | undefined>) {
    this.#workers = workers;
    this.#read = read;
  }

  /** `mayBeReady` is false while all workers start or drain. */
  async collect(mayBeReady: boolean): Promise<Metric[][]> {
    // Scrapes that overlap share their readings, so that an older one cannot replace a newer.
    const ready = await (this.#gathering ??= this.#gather().finally(() => (this.#gathering = undefined)));
    const byWorker = (value: (worker: WorkerProcess) => number) =>
      this.#workers.map((worker) => ({ labels: { worker: worker.number }, value: value(worker) }));
    const own = (name: string) => byWorker((worker) => valueOf(this.#readings.get(worker)?.metrics, name));
    const parents = [
      gauge(READY, '1 while /readyz passes', Number(mayBeReady && ready.size > 0)),
      gauge(
        'pomelod_worker_ready',
        '1 while the worker serves',
        byWorker((worker) => Number(ready.has(worker))),
      ),
      gauge('pomelod_worker_clients', "The worker's sessions with a connection", own('pomelod_clients')),
      counter('pomelod_worker_cpu_seconds_total', "The worker's CPU time", own('process_cpu_seconds_total')),
      counter(
        'pomelod_worker_restarts_total',
        'How often the worker has ended unasked',
        byWorker(({ status }) => status.crashes),
      ),
      ...processMetrics(),
    ];
    const running = [...this.#readings.values()].map(({ metrics }) =>
      metrics.filter(({ name }) => name !== READY),
    );
    return [parents, ...running, [...this.#ended.values()]];
  }

  /** Resolves to the workers that are ready. One that is silent keeps its last reading. */
  async #gather(): Promise<Set<WorkerProcess>> {
    const ready = new Set<WorkerProcess>();
    const asking = this.#workers.map(async (worker) => {
      const { adminUrl } = worker;
      const last = this.#readings.get(worker);
      if (last && last.adminUrl !== adminUrl) {
        this.#readings.delete(worker);
        this.#keepCounts(last.metrics);
      }
      const metrics = adminUrl === undefined ? undefined : await this.#read(adminUrl);
      if (metrics) this.#readings.set(worker, { adminUrl: adminUrl!, metrics });
      if (valueOf(metrics, READY) === 1) ready.add(worker);
    });
    await Promise.all(asking);
    return ready;
  }

  #keepCounts(metrics: Metric[]): void {
    for (const metric of metrics.filter(({ type }) => type !== 'gauge')) {
      for (const { value, ...series } of metric.values) {
        const key = JSON.stringify([metric.name, series]);
        const before = this.#ended.get(key)?.values[0]!.value ?? 0;
        this.#ended.set(key, { ...metric, values: [{ ...series, value: before + value }] });
      }
    }
  }
}
