// How long the command takes to start, beside a Node that runs an empty module.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { HOST } from '../clients/connection.js';
import { type Rig, projectFile } from '../harness/rig.js';
import { type Finding, compare, inTurns, median } from '../rooms/findings.js';
import { MOVE } from './player.js';

const COMMAND = projectFile('bin/pomelod.js');
const SERVE = [COMMAND, 'serve', projectFile('bench/app.ts'), '--listen', `tcp://${HOST}:0`];

const residentMiB = (pid: number) =>
  Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]) / 1024;

export async function commands(
  rig: Rig,
  { repeat, node }: { repeat: number; node: string },
): Promise<Finding[]> {
  const empty = join(rig.folder, 'empty.mjs');
  writeFileSync(empty, '');

  function timeRun(args: string[], expected: string): Promise<number> {
    const began = performance.now();
    // The environment is empty, since NODE_EXTRA_CA_CERTS alone can double the start of a bare Node.
    const { stdout, stderr } = spawnSync(node, args, { cwd: rig.folder, env: {}, encoding: 'utf8' });
    if (stdout?.trim() !== expected || stderr) throw new Error(`A run printed: ${stdout}${stderr}`);
    return Promise.resolve(performance.now() - began);
  }

  async function listen() {
    const began = performance.now();
    const daemon = rig.spawn('daemon', node, SERVE);
    const [, url] = await daemon.printed(/"url":"(.+?)"/);
    return { daemon, url: url!, ms: performance.now() - began };
  }

  const memory: number[] = [];
  async function timeServe(): Promise<number> {
    const { daemon, ms } = await listen();
    memory.push(residentMiB(daemon.pid));
    daemon.kill();
    await daemon.ended;
    return ms;
  }

  const { url } = await listen();
  const call = () => timeRun([COMMAND, 'call', url, 'bench.main.echo', MOVE], MOVE);
  await call();
  const [bare, calls, serves] = await inTurns(repeat, [() => timeRun([empty], ''), call, timeServe]);
  return [
    compare('`pomelod call`, ms until it has ended', calls!, bare!, 2),
    compare('`pomelod serve app.ts`, ms until it listens', serves!, bare!, 4),
    { what: 'Its memory then, MiB', ours: median(memory), target: 75 },
  ];
}
