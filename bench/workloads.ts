import type { Plan } from './load/generator.js';

/** A server names the groups that it takes part in. */
export type Group =
  'echo' | 'pipelined' | 'tls' | 'rich' | 'fan-out' | 'tls-fan-out' | 'idle' | 'latency' | 'client' | 'scale';

export interface Workload {
  name: string;
  title: string;
  group: Group;
  /** Whose CPU is compared, or what else. */
  figure: 'server' | 'client' | 'memory' | 'latency';
  plan: Plan;
  tls?: boolean;
  /** The same at ten times the size. Each server is then compared with itself. */
  tenfold?: Plan;
  /** What ratios are taken to, if not the floor. */
  baseline?: string;
}

const echo = (connections: number, depth: number, moves?: number): Plan => ({
  connections,
  echo: { depth, moves },
});
const fanOut = (members: number, burst: number): Plan => ({
  connections: members,
  fanOut: { channels: 1, members, burst },
});
const smallChannels = (channels: number): Plan => ({
  connections: 1000,
  fanOut: { channels, members: 10, burst: 1 },
});

export const WORKLOADS: Workload[] = [
  ...[1, 32].flatMap((depth): Workload[] => [
    {
      name: `echo-${depth}`,
      title: `Echo, 50 connections with ${depth} in flight each: CPU per call`,
      group: depth === 1 ? 'echo' : 'pipelined',
      figure: 'server',
      plan: echo(50, depth),
    },
    {
      name: `tls-${depth}`,
      title: `Echo over TLS, 50 connections with ${depth} in flight each: CPU per call`,
      group: 'tls',
      figure: 'server',
      plan: echo(50, depth),
      tls: true,
    },
    {
      name: `rich-${depth}`,
      title: `Echo of a nested message with Chinese text, 50 connections with ${depth} in flight each: CPU per call`,
      group: 'rich',
      figure: 'server',
      plan: { connections: 50, echo: { depth, rich: true } },
    },
  ]),
  ...[1, 20].flatMap((burst): Workload[] => [
    {
      name: `fan-out-${burst}`,
      title: `Fan-out to 1,000 members in bursts of ${burst}: CPU per push delivered`,
      group: 'fan-out',
      figure: 'server',
      plan: fanOut(1000, burst),
    },
    {
      name: `tls-fan-out-${burst}`,
      title: `Fan-out over TLS to 1,000 members in bursts of ${burst}: CPU per push delivered`,
      group: 'tls-fan-out',
      figure: 'server',
      plan: fanOut(1000, burst),
      tls: true,
    },
  ]),
  {
    name: 'idle',
    title: '10,000 idle connections: memory per connection',
    group: 'idle',
    figure: 'memory',
    plan: { connections: 10_000 },
  },
  {
    name: 'latency',
    title: 'Echo at a fixed 10,000 calls a second over 50 connections: time from due to answered',
    group: 'latency',
    figure: 'latency',
    plan: { connections: 50, openLoop: { rate: 10_000 } },
  },
  ...[1, 32].map((depth): Workload => ({
    name: `client-${depth}`,
    title: `Echo, 50 clients with ${depth} in flight each: the client's own CPU per call`,
    group: 'client',
    figure: 'client',
    plan: echo(50, depth),
    baseline: 'socket.io-client',
  })),
  ...[
    {
      name: 'scale-connections',
      title: 'Echo on 1,000 connections, and on 10,000: CPU per call',
      plan: echo(1000, 1),
      tenfold: echo(10_000, 1),
    },
    {
      name: 'scale-channels',
      title: 'Pushes to 1,000 channels of 10 members, and to 10,000: CPU per push delivered',
      plan: smallChannels(1000),
      tenfold: smallChannels(10_000),
    },
    {
      name: 'scale-members',
      title: 'Fan-out to 1,000 members, and to 10,000: CPU per push delivered',
      plan: fanOut(1000, 1),
      tenfold: fanOut(10_000, 1),
    },
    {
      name: 'scale-size',
      title: 'Echo of 100 moves a message (10 KB), and of 1,000: CPU per move',
      plan: echo(50, 1, 100),
      tenfold: echo(50, 1, 1000),
    },
  ].map((workload): Workload => ({ ...workload, group: 'scale', figure: 'server' })),
];
