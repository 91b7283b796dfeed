// Measures the Lua SDK against a real daemon, on each interpreter: npm run bench:lua [-- luajit lua5.4]
import { execFile } from 'node:child_process';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Type, createApp, serve } from 'pomelod';

const ALL = ['luajit', 'lua5.1', 'lua5.2', 'lua5.3', 'lua5.4'];
const PUSH_BYTES = 100;

/** The limits that a row must stay under, for the interpreters that have one. */
const TARGETS: Record<string, (lua: string) => number | undefined> = {
  'Idle poll, TCP (µs)': () => 20,
  'Idle poll, garbage (bytes)': () => 1,
  '100 pushes of 100 bytes (ms)': (lua) => ({ luajit: 1, 'lua5.4': 3 })[lua],
  // Quadratic work would give 8.
  'Receive, cost a byte at 1 MiB over that at 128 KiB': () => 2,
  'Send, cost a byte at 1 MiB over that at 128 KiB': () => 2,
  'Longest poll, stalled peer (ms)': () => 2,
};

const entity = (id: number) => {
  const fields = {
    id: 1000 + (id % 9000),
    x: 120.5,
    y: -48.25,
    hp: 87,
    moving: true,
    state: 'walk',
    name: '',
  };
  return { ...fields, name: 'n'.repeat(PUSH_BYTES - JSON.stringify(fields).length) };
};
const entities = (count: number) => Array.from({ length: count }, (_, id) => entity(id));
const input = Type.Object({ count: Type.Integer() });

const app = createApp()
  .method('bench.burst', { input }, ({ count }, { session }) => {
    for (const each of entities(count)) session.push('onEntity', each);
  })
  .method('bench.list', { input }, ({ count }) => entities(count))
  .method('bench.swallow', () => undefined);

const daemon = await serve(app, { listen: 'tcp://127.0.0.1:0', maxMessageBytes: '2MiB', logLevel: 'error' });
const interpreters = process.argv.length > 2 ? process.argv.slice(2) : ALL;
const rows = new Map<string, string[]>();
try {
  for (const lua of interpreters) {
    const cwd = fileURLToPath(new URL('../../sdk-lua', import.meta.url));
    const { stdout } = await promisify(execFile)(lua, ['../bench/lua/measure.lua', daemon.urls[0]!], { cwd });
    for (const line of stdout.trim().split('\n')) {
      const [name, value] = line.split('\t') as [string, string];
      const missed = Number(value) >= (TARGETS[name]?.(lua) ?? Infinity);
      if (missed) process.exitCode = 1;
      rows.set(name, [
        ...(rows.get(name) ?? []),
        `${Number(Number(value).toPrecision(2))}${missed ? ' MISSED' : ''}`,
      ]);
    }
  }
} finally {
  await daemon.close();
}

const unmeasured = Object.keys(TARGETS).filter((name) => !rows.has(name));
if (unmeasured.length > 0) throw new Error(`Not measured: ${unmeasured.join('; ')}`);
console.log(`${cpus()[0]?.model}, ${cpus().length} cores; CPU time, medians\n`);
console.log(`| | ${interpreters.join(' | ')} |\n|---|${'---|'.repeat(interpreters.length)}`);
for (const [name, values] of rows) console.log(`| ${name} | ${values.join(' | ')} |`);
