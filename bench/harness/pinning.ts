import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

/** The first and the last CPU that we may use, if they differ and `taskset` is there to pin to them. */
export function cpusToPin(): { server: string; generator: string } | undefined {
  const cpus = /Cpus_allowed_list:(.*)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]?.match(/\d+/g);
  if (!cpus || cpus.length < 2 || spawnSync('taskset', ['--version']).status !== 0) return undefined;
  return { server: cpus[0], generator: cpus.at(-1)! };
}

export function pin(pid: number, cpu: string): void {
  const { status, stderr } = spawnSync('taskset', ['--all-tasks', '--cpu-list', '--pid', cpu, String(pid)]);
  if (status !== 0) throw new Error(`Cannot pin a process: ${stderr.toString()}`);
}
