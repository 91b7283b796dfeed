import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { projectFile } from '../harness/rig.js';

/** Runs the benchmark of rooms on Node 24, since today's Colyseus does not run on Node 20. Returns whether it worked. */
export async function benchRooms(args: string[]): Promise<boolean> {
  execFileSync(process.execPath, [projectFile('bench/rooms/peers/install.js')], { stdio: 'inherit' });
  // npm has this Node only for Linux on x64.
  const installed = projectFile('bench/rooms/peers/node_modules/node-24/bin/node');
  if (!existsSync(installed) && parseInt(process.versions.node) < 22)
    throw new Error('The benchmark of rooms needs Node 22 or later on this system');
  const script = [`--import=${import.meta.resolve('tsx')}`, projectFile('bench/rooms/run.ts'), ...args];
  const child = spawn(existsSync(installed) ? installed : process.execPath, script, { stdio: 'inherit' });
  process.once('exit', () => child.kill());
  const [code] = (await once(child, 'exit')) as [number | null];
  return code === 0;
}
