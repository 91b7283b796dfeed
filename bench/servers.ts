// To add a server, add an entry. It needs `echo`, `join` and `blast`, as app.ts has them.
import { chatOnPinus, chatOnPomelod } from './chat.js';
import type { ClientName } from './clients/clients.js';
import { FIRST_RELEASE, METRICS, type Start, cluster, pinus, pomelod, script } from './launch.js';
import type { Group } from './workloads.js';

export interface Server {
  name: string;
  about: string;
  start: Start;
  client: ClientName;
  groups: Group[];
  /** It needs the packages of bench/peers. */
  peer?: boolean;
  /** It needs the first release, which is built from this repository's history. */
  release?: boolean;
  /** It needs a runtime of test/runtimes. */
  otherRuntime?: boolean;
}

const ECHO: Group[] = ['echo', 'pipelined'];
const COMMON: Group[] = [...ECHO, 'tls', 'fan-out', 'latency'];
/** Calls and pushes, with and without TLS. */
const TRAFFIC: Group[] = [...ECHO, 'fan-out', 'tls', 'tls-fan-out'];

const OURS: Server[] = [
  {
    name: 'floor',
    about: 'a bare node:net server that only frames, parses and stringifies',
    start: script('bench/floor.ts'),
    client: 'pomelo',
    groups: [...TRAFFIC, 'rich', 'latency', 'idle', 'scale'],
  },
  {
    name: 'floor-sdk',
    about:
      'the same to the TypeScript SDK, which is too slow to keep a server from falling asleep between calls',
    start: script('bench/floor.ts'),
    client: 'sdk',
    groups: TRAFFIC,
  },
  {
    name: 'pomelod',
    about: 'with input schemas, the default limits and metrics, to a stock client',
    start: pomelod(METRICS),
    client: 'pomelo',
    groups: [...TRAFFIC, 'rich', 'latency', 'idle', 'scale'],
  },
  {
    name: 'pomelod-sdk',
    about: 'the same to the TypeScript SDK, with resume',
    start: pomelod(METRICS),
    client: 'sdk',
    groups: [...TRAFFIC, 'idle', 'client'],
  },
  {
    name: 'pomelod-resume',
    about:
      "to a client that resumes and sends receipts as the SDK does, and is as light as the floor's client",
    start: pomelod(METRICS),
    client: 'resume',
    groups: TRAFFIC,
  },
  {
    name: 'pomelod-resume-ws',
    about: 'the same over WebSocket',
    start: pomelod(METRICS),
    client: 'resume-ws',
    groups: TRAFFIC,
  },
  {
    name: 'pomelod-no-metrics',
    about: 'without --admin',
    start: pomelod([]),
    client: 'pomelo',
    groups: [...ECHO, 'fan-out'],
  },
  {
    name: 'pomelod-rate-limit',
    about: 'with a --rate-limit as well, too high to be reached',
    start: pomelod([...METRICS, '--rate-limit', '1000000/s']),
    client: 'pomelo',
    groups: ['pipelined'],
  },
  {
    name: 'pomelod-protobuf',
    about: 'with protobuf derived from the schema, both ways',
    start: pomelod(METRICS, { env: { BENCH_PROTOBUF: '1' } }),
    client: 'pomelo-protobuf',
    groups: ['pipelined'],
  },
  {
    name: 'pomelod-ws',
    about: 'over WebSocket',
    start: pomelod(METRICS),
    client: 'pomelo-ws',
    groups: [...TRAFFIC, 'rich', 'idle'],
  },
  {
    name: 'pomelod-sdk-ws',
    about: 'to the TypeScript SDK over WebSocket, with resume',
    start: pomelod(METRICS),
    client: 'sdk-ws',
    groups: [...TRAFFIC, 'idle', 'client'],
  },
  {
    name: 'pomelod-ws-node-24',
    about: 'on Node 24, over WebSocket',
    start: pomelod(METRICS, { runtime: 'node-24' }),
    client: 'pomelo-ws',
    groups: [...TRAFFIC, 'rich', 'idle'],
    otherRuntime: true,
  },
  {
    name: 'pomelod-ws-bun',
    about: 'on Bun, over WebSocket',
    start: pomelod(METRICS, { runtime: 'bun' }),
    client: 'pomelo-ws',
    groups: [...TRAFFIC, 'rich'],
    otherRuntime: true,
  },
  {
    name: 'bare-client',
    about: "the floor of a client's cost: the generator's own, which only writes and compares ready bytes",
    start: pomelod(METRICS),
    client: 'pomelo',
    groups: ['client'],
  },
  {
    name: 'pomelod-cluster',
    about: 'a frontend, Redis and a backend, all three counted',
    start: cluster,
    client: 'pomelo',
    groups: ECHO,
  },
  {
    name: 'release',
    about: 'the first release, set up as the server pomelod, to show what has changed since',
    start: pomelod(METRICS, { root: FIRST_RELEASE }),
    client: 'pomelo',
    groups: [...ECHO, 'fan-out'],
    release: true,
  },
  {
    name: 'release-cluster',
    about: 'the same as a cluster',
    start: (rig) => cluster(rig, { root: FIRST_RELEASE }),
    client: 'pomelo',
    groups: ECHO,
    release: true,
  },
];

/** Each has bufferutil, the native helper of ws, which pomelod does not install. None checks its input. */
const PEERS: Server[] = [
  {
    name: 'ws',
    about: 'JSON over a plain ws server',
    start: script('bench/peers/ws.js'),
    client: 'ws',
    groups: [...ECHO, 'fan-out', 'idle'],
  },
  {
    name: 'ws-corked',
    about: 'the same, with one write per socket per turn',
    start: script('bench/peers/ws.js', { env: { BENCH_CORK: '1' } }),
    client: 'ws',
    groups: COMMON,
  },
  {
    name: 'socket.io',
    about: 'WebSocket only, with acks and rooms',
    start: script('bench/peers/socket-io.js'),
    client: 'socket.io',
    groups: [...COMMON, 'idle'],
  },
  {
    name: 'socket.io-client',
    about: 'the same to its own client',
    start: script('bench/peers/socket-io.js'),
    client: 'socket.io-client',
    groups: ['client'],
  },
  {
    name: 'colyseus',
    about: 'one room without state, MessagePack and numbered message types',
    start: script('bench/peers/colyseus.js'),
    client: 'colyseus',
    groups: [...COMMON, 'idle'],
  },
  {
    name: 'pinus',
    about: 'over TCP, with the handlers on the frontend',
    start: pinus('plain'),
    client: 'pomelo',
    groups: [...COMMON, 'idle'],
  },
  {
    name: 'pinus-tuned',
    about: 'with its route dictionary, and its buffer scheduler flushing every 5 ms',
    start: pinus('tuned'),
    client: 'pomelo',
    groups: [...ECHO, 'fan-out', 'latency'],
  },
  {
    name: 'pinus-protobuf',
    about: 'tuned, and with protobuf and its encoder cache',
    start: pinus('protobuf'),
    client: 'pomelo-protobuf',
    groups: ['pipelined'],
  },
];

/** These only parse, stringify and frame, as the floor does. */
const NATIVE: Server[] = [
  {
    name: 'bun',
    about: "Bun's own WebSocket server, bare",
    start: script('bench/peers/bun.js', { runtime: 'bun' }),
    client: 'pomelo-ws',
    groups: [...TRAFFIC, 'rich'],
    otherRuntime: true,
  },
  {
    name: 'uws',
    about: 'uWebSockets.js, bare; its build is for Node 20 alone',
    start: script('bench/peers/uws.js'),
    client: 'pomelo-ws',
    groups: process.version.startsWith('v20.') ? [...TRAFFIC, 'rich', 'idle'] : [],
    peer: true,
  },
];

const CHAT: Server[] = [
  {
    name: 'chat-pinus',
    about: 'a chat project for pinus, with its filters; the echo is on a connector',
    start: chatOnPinus(),
    client: 'chat-connector',
    groups: ECHO,
  },
  {
    name: 'chat-pomelod',
    about: 'the same project, unchanged, on pomelod',
    start: chatOnPomelod,
    client: 'chat-connector',
    groups: ECHO,
  },
  {
    name: 'chat-backend-pinus',
    about: 'its echo on a chat server, behind a route function and the serial filter',
    start: chatOnPinus('chat-1'),
    client: 'chat-backend',
    groups: ECHO,
  },
  {
    name: 'chat-backend-pomelod',
    about: 'the same on pomelod',
    start: chatOnPomelod,
    client: 'chat-backend',
    groups: ECHO,
  },
];

export const SERVERS: Server[] = [
  ...OURS,
  ...NATIVE,
  ...[...PEERS, ...CHAT].map((server) => ({ ...server, peer: true })),
];
