import { performance } from 'node:perf_hooks';
import { RpcError } from '../../../protocol/errors.js';
import type { Client } from '../../../sdk-ts/node.js';
import type { Platform } from '../../../sdk-ts/platform.js';
import { printable } from '../../base/log-text.js';
import { SetupError } from '../../base/setup-error.js';
import { type ConnectionFlags, connect } from '../connection.js';
import { firstCause } from './failures.js';
import { type Outcome, type Plan, Run } from './run.js';
import { StatusLine } from './status-line.js';
import { forClient } from './template.js';
import { type Report, formatReport, progressOf } from './text.js';

const CONNECTING_AT_ONCE = 50;
// Past these, the figures say more about this process than about the daemon.
export const BUSY_SHARE = 0.9;
const LATE_MS = 5;
export const OVERWORKED = 'This process ran short of CPU, so the daemon may do better than these figures\n';

/** Fills `clients`, so that the caller can close those that did connect. */
export async function connectAll(
  flags: ConnectionFlags,
  total: number,
  clients: Client[],
  platform?: Platform,
): Promise<void> {
  while (clients.length < total) {
    const first = clients.length + 1;
    const attempts = await Promise.allSettled(
      Array.from({ length: Math.min(CONNECTING_AT_ONCE, total - clients.length) }, async (_, index) => {
        const client = await connect(
          { ...flags, user: flags.user && forClient(flags.user, first + index) },
          platform,
        );
        // What matters of these shows as failed calls and lost connections.
        return client.on('error', () => undefined);
      }),
    );
    for (const attempt of attempts) if (attempt.status === 'fulfilled') clients.push(attempt.value);
    const failure: unknown = attempts.find((attempt) => attempt.status === 'rejected')?.reason;
    if (failure instanceof RpcError && clients.length > 0)
      throw new RpcError(
        failure.error,
        `Only ${clients.length} of ${total} clients connected: ${failure.message}`,
      );
    if (failure instanceof Error) throw failure;
  }
}

async function measure(flags: ConnectionFlags, plan: Plan, count: number): Promise<Outcome> {
  const clients: Client[] = [];
  const total = plan.channel === undefined ? count : count + 1;
  const status = new StatusLine(() => `Connecting: ${clients.length} of ${total}`);
  let wasOverworked = false;
  try {
    await connectAll(flags, total, clients);
    const run =
      plan.channel === undefined
        ? new Run(plan, clients, [])
        : new Run(plan, clients.slice(count), clients.slice(0, count));
    status.text = progressOf(run, plan);
    process.once('SIGINT', () => run.stop());
    const before = performance.eventLoopUtilization();
    const outcome = await run.perform();
    wasOverworked =
      plan.rate === undefined
        ? performance.eventLoopUtilization(before).utilization > BUSY_SHARE
        : run.lateness.percentile(90) > LATE_MS;
    return outcome;
  } finally {
    status.close();
    if (wasOverworked) process.stderr.write(OVERWORKED);
    await Promise.all(clients.map((client) => client.close()));
  }
}

export async function bench(flags: ConnectionFlags, plan: Plan, clients: number, asText: boolean) {
  const { route, channel, rate } = plan;
  const inFlight = rate === undefined ? plan.inFlight : undefined;
  const report: Report = {
    route,
    channel,
    clients,
    rate,
    inFlight,
    ...(await measure(flags, plan, clients)),
  };
  process.stdout.write(`${asText ? formatReport(report) : printable(JSON.stringify(report))}\n`);
  if (report.calls.count === 0) throw new SetupError(`No call succeeded${firstCause(report.errors)}`);
  if (report.deliveries?.count === 0)
    throw new SetupError(`Nothing that holds a call's {{id}} was published on ${channel}`);
}
