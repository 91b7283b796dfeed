import { performance } from 'node:perf_hooks';
import type { Client } from '../../../sdk-ts/node.js';
import { printable } from '../../base/log-text.js';
import { SetupError } from '../../base/setup-error.js';
import type { ConnectionFlags } from '../connection.js';
import { BUSY_SHARE, OVERWORKED, connectAll } from './bench.js';
import { firstCause } from './failures.js';
import { type RoomOutcome, type RoomPlan, RoomRun } from './room-run.js';
import { StatusLine } from './status-line.js';
import { LATENCIES, counted, errorLines, latencyCells, millis, number, table } from './text.js';

type RoomReport = { room: string; clients: number } & RoomOutcome;

function progressOf(run: RoomRun, { duration }: RoomPlan, clients: number): string {
  const now = performance.now();
  if (run.start === Infinity) return `Joining: ${run.seated.size} of ${clients}`;
  if (now <= run.start) return 'Warming up';
  return [
    `${Math.round((now - run.start) / 1000)} of ${number(duration / 1000)} s`,
    counted(run.seated.size, 'player'),
    `p99 between ticks ${run.ticks.count > 0 ? millis(run.ticks.percentile(99)) : '-'}`,
    counted(run.failures.count, 'error'),
  ].join('   ');
}

function formatReport(report: RoomReport): string {
  const { joins, inputs, ticks, perPlayer, ended, wholeStates, disconnects } = report;
  const rows = Object.entries({ 'to join': joins, 'until an input is seen': inputs, 'between ticks': ticks });
  const troubles = [
    ...errorLines(report.errors),
    ...Object.entries(ended).map(([reason, count]) => `Seats that ended with ${reason}: ${number(count)}`),
    ...(ended.REPLACED ? ['A user has one seat, so give each client its own: put {{client}} in --user'] : []),
    ...(wholeStates > 0 ? [`Whole states, after a join or in place of ticks: ${number(wholeStates)}`] : []),
    ...(disconnects > 0 ? [`Lost connections: ${number(disconnects)}`] : []),
  ];
  return [
    `${counted(report.players, 'player')} in ${counted(report.rooms, 'room')} of ${report.room}, for ${number(report.seconds)} s`,
    '',
    ...table([
      ['time', 'count', ...LATENCIES],
      ...rows.map(([name, { count, latency }]) => [name, number(count), ...latencyCells(latency)]),
    ]),
    '',
    `Each player gets ${number(perPlayer.patchesPerSecond)} patches and ${number(perPlayer.bytesPerSecond)} bytes a second`,
    ...(troubles.length > 0 ? troubles : ['No errors']),
  ]
    .map(printable)
    .join('\n');
}

async function measure(flags: ConnectionFlags, plan: RoomPlan, count: number): Promise<RoomOutcome> {
  const clients: Client[] = [];
  const run = new RoomRun(plan);
  const status = new StatusLine(() => `Connecting: ${clients.length} of ${count}`);
  let wasOverworked = false;
  try {
    await connectAll(flags, count, clients, run.traffic.platform);
    status.text = () => progressOf(run, plan, count);
    process.once('SIGINT', () => run.stop());
    const before = performance.eventLoopUtilization();
    const outcome = await run.perform(clients);
    // A run that nobody could join ends at once, with no idle time and no figures to warn about.
    wasOverworked =
      outcome.joins.count > 0 && performance.eventLoopUtilization(before).utilization > BUSY_SHARE;
    return outcome;
  } finally {
    status.close();
    if (wasOverworked) process.stderr.write(OVERWORKED);
    await Promise.all(clients.map((client) => client.close()));
  }
}

export async function benchRooms(flags: ConnectionFlags, plan: RoomPlan, clients: number, asText: boolean) {
  const report = { room: plan.room, clients, ...(await measure(flags, plan, clients)) };
  const cause = firstCause(report.errors);
  if (report.joins.count === 0) throw new SetupError(`No player could join${cause}`);
  process.stdout.write(`${asText ? formatReport(report) : printable(JSON.stringify(report))}\n`);
  if (report.inputs.sent > 0 && report.inputs.count === 0)
    throw new SetupError(
      `No tick used an input${cause || '; the room needs the options input and tickRate'}`,
    );
}
