import { type IncomingMessage, request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { RpcError } from '../../../protocol/errors.js';
import type { Endpoint, Exchange } from '../../admin/http.js';
import type { Metric } from '../../admin/metrics.js';
import type { Site } from '../../admin/server.js';
import type { DaemonState } from '../../runtime/inspector.js';
import { refuseUpgrade } from '../../transport/websocket/upgrades.js';
import type { Pool } from './pool.js';
import { PoolMetrics } from './pool-metrics.js';

const ANSWER_MS = 2000;
/** A probe's caller often waits for one second only. */
const PROBE_MS = 800;

const noWorker = () => new RpcError('UNAVAILABLE', 'No worker answers just now');
const ignore = () => undefined;

/**
 * The HTTP side of all workers. The parent answers the probes and the metrics, so they need neither Redis nor any one
 * worker. Each worker has a private port on loopback, and one of them serves the console.
 */
export class PoolSite implements Site {
  readonly #pool: Pool;
  readonly #authorization: string;
  readonly #metrics: PoolMetrics;
  /** The console stays with one worker while that answers, because a playground's ticket is good only where it was made. */
  #consoleUrl: string | undefined;

  /** `token` opens the workers' ports. */
  constructor(pool: Pool, token: string) {
    this.#pool = pool;
    this.#authorization = `Bearer ${token}`;
    this.#metrics = new PoolMetrics(pool.workers, (url) =>
      this.#get(`${url}/api/metrics`, ANSWER_MS).then(
        (body) => [JSON.parse(body) as Metric[]].find(Array.isArray),
        ignore,
      ),
    );
  }

  isStarting(): boolean {
    return this.#pool.phase === 'starting';
  }

  /** One worker that is ready is enough, since a balancer can only take all of them out. */
  async state(): Promise<DaemonState> {
    const { phase } = this.#pool;
    if (phase !== 'serving') return phase;
    const states = this.#urls().map((url) => this.#stateOf(url));
    const ready = states.map(async (state) =>
      (await state) === 'ready' ? state : Promise.reject(noWorker()),
    );
    return (
      (await Promise.any(ready).catch(async () => (await Promise.all(states)).find(Boolean))) ?? 'not ready'
    );
  }

  metrics(): Promise<Metric[][]> {
    return this.#metrics.collect(this.#pool.phase === 'serving');
  }

  endpoint(name: string): Endpoint | undefined {
    return name.includes(' /api/') ? (exchange) => this.#forward(exchange) : undefined;
  }

  upgrade({ socket, url, rawHeaders }: IncomingMessage, head: Buffer): void {
    socket.on('error', ignore);
    if (this.#consoleUrl === undefined)
      return refuseUpgrade(socket, '401 Unauthorized', 'This needs a fresh ticket');
    const { hostname, port } = new URL(this.#consoleUrl);
    const worker = connect({ host: hostname, port: Number(port), noDelay: true });
    const headers = rawHeaders.map((part, index) => (index % 2 === 0 ? `${part}:` : `${part}\r\n`));
    worker.write(`GET ${url} HTTP/1.1\r\n${headers.join('')}\r\n`, 'latin1');
    worker.write(head);
    pipeline(socket, worker, ignore);
    pipeline(worker, socket, () => socket.destroy());
  }

  #urls(): string[] {
    return this.#pool.workers.flatMap(({ adminUrl }) => adminUrl ?? []);
  }

  #stateOf(url: string): Promise<DaemonState | undefined> {
    return this.#get(`${url}/readyz`, PROBE_MS).then((body) => body.trim() as DaemonState, ignore);
  }

  #get(url: string, ms: number): Promise<string> {
    const options = { headers: { authorization: this.#authorization }, agent: false };
    return new Promise((resolve, reject) => {
      httpRequest(url, { ...options, signal: AbortSignal.timeout(ms) }, (answer) => resolve(text(answer)))
        .on('error', reject)
        .end();
    });
  }

  /** A ready worker is best, and one that drains or is cut off still shows something. */
  async #findConsole(): Promise<string> {
    const urls = this.#urls();
    const current = urls.find((url) => url === this.#consoleUrl);
    if (current !== undefined && (await this.#stateOf(current)) === 'ready') return current;
    const states = await Promise.all(urls.map((url) => this.#stateOf(url)));
    const found = urls[states.indexOf('ready')] ?? urls[states.findIndex(Boolean)] ?? urls[0];
    if (found === undefined) throw noWorker();
    return (this.#consoleUrl = found);
  }

  async #forward({ request, response }: Exchange): Promise<void> {
    const { hostname, port } = new URL(await this.#findConsole());
    if (response.destroyed) return;
    const headers = {
      authorization: this.#authorization,
      'x-forwarded-for': request.socket.remoteAddress ?? '',
    };
    const length = request.headers['content-length'];
    await new Promise<void>((resolve, reject) => {
      const target = { hostname, port, method: request.method, path: request.url, agent: false };
      const toWorker = httpRequest({ ...target, headers }, (answer) => {
        response
          .writeHead(answer.statusCode!, { 'Content-Type': answer.headers['content-type'] })
          .flushHeaders();
        pipeline(answer, response, () => resolve());
      });
      if (length !== undefined) toWorker.setHeader('content-length', length);
      toWorker.on('error', () => response.headersSent || reject(noWorker()));
      response.once('close', () => toWorker.destroy());
      request.pipe(toWorker);
    });
  }
}
