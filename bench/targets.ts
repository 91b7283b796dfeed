import type { Row } from './harness/measure.js';
import { type Spread, figuresOf, ratioOf, rowOf } from './report/figures.js';
import type { Workload } from './workloads.js';

interface Target {
  workload: string;
  server: string;
  /** The server that it is a ratio to, `itself` at a tenth of the size, or nothing for KiB of memory. */
  against?: string;
  limit: number;
  /** Reaching the limit is a miss. */
  below?: boolean;
}

export interface Verdict extends Target {
  figure: Spread | undefined;
  /** The floor's figure, for a target that is not already a ratio to another server. */
  floor: Spread | undefined;
  outcome: 'met' | 'missed' | 'failed';
}

const each = (workloads: string[], target: Omit<Target, 'workload'>) =>
  workloads.map((workload) => ({ workload, ...target }));

const PLAIN = ['echo-1', 'echo-32', 'fan-out-1', 'fan-out-20'];
const SECURE = ['tls-1', 'tls-32', 'tls-fan-out-1', 'tls-fan-out-20'];
/** What our own SDK, with resume, may cost the server beyond a stock client's target. */
const FOR_RESUME = 0.15;

const toFloor = (workloads: string[], server: string, limits: number[], extra = 0) =>
  workloads.map((workload, at) => ({ workload, server, against: 'floor', limit: limits[at]! + extra }));
const withSdk = (workloads: string[], transport: string, limits: number[]) => [
  ...toFloor(workloads, `pomelod${transport}`, limits),
  ...toFloor(workloads, `pomelod-sdk${transport}`, limits, FOR_RESUME),
  ...toFloor(workloads, `pomelod-resume${transport}`, limits, FOR_RESUME),
];

const TARGETS: Target[] = [
  ...withSdk(PLAIN, '', [0.9, 0.55, 1, 0.9]),
  ...withSdk(PLAIN, '-ws', [0.95, 0.6, 1, 0.9]),
  ...withSdk(SECURE, '-ws', [0.95, 0.7, 1, 1]),
  ...toFloor(SECURE, 'pomelod-ws-bun', [0.9, 0.5, 0.65, 0.7]),
  ...each(['rich-1', 'rich-32'], { server: 'pomelod', against: 'floor', limit: 1, below: true }),
  { workload: 'echo-32', server: 'pomelod-ws', against: 'ws-corked', limit: 1, below: true },
  { workload: 'echo-32', server: 'pomelod-protobuf', against: 'floor', limit: 1, below: true },
  ...['chat', 'chat-backend'].flatMap((row) => [
    { workload: 'echo-1', server: `${row}-pomelod`, against: `${row}-pinus`, limit: 0.7 },
    { workload: 'echo-32', server: `${row}-pomelod`, against: `${row}-pinus`, limit: 0.33 },
  ]),
  { workload: 'idle', server: 'pomelod', limit: 6 },
  { workload: 'idle', server: 'pomelod-sdk', limit: 6 },
  ...['pomelod-ws', 'pomelod-ws-node-24'].map((server) => ({ workload: 'idle', server, limit: 5.5 })),
  ...each(['client-1', 'client-32'], { server: 'pomelod-sdk', against: 'socket.io-client', limit: 0.5 }),
  ...each(['client-1', 'client-32'], { server: 'pomelod-sdk-ws', against: 'socket.io-client', limit: 0.5 }),
  ...each(['scale-connections', 'scale-channels', 'scale-members', 'scale-size'], {
    server: 'pomelod',
    against: 'itself',
    limit: 1.5,
  }),
];

function figureFor(server: string, against: string | undefined, workload: Workload, rows: Row[]) {
  if (against === 'itself') return ratioOf(rowOf(rows, server, true), rowOf(rows, server), workload);
  if (against) return ratioOf(rowOf(rows, server), rowOf(rows, against), workload);
  return figuresOf(workload, rows).find((figures) => figures.server === server)?.residentKiB;
}

/** Judges the workload's targets whose servers were in the run. */
export function judge(workload: Workload, rows: Row[]): Verdict[] {
  return TARGETS.flatMap((target): Verdict[] => {
    const { server, against, limit, below } = target;
    const rival = against === 'itself' ? undefined : against;
    if (target.workload !== workload.name || !rowOf(rows, server) || (rival && !rowOf(rows, rival)))
      return [];
    const figure = figureFor(server, against, workload, rows);
    const floor = rival ? undefined : figureFor('floor', against, workload, rows);
    const met = figure && (below ? figure.value < limit : figure.value <= limit);
    return [{ ...target, figure, floor, outcome: !figure ? 'failed' : met ? 'met' : 'missed' }];
  });
}
