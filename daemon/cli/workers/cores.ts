import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { posix } from 'node:path';

type Read = (path: string) => string;

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** A quota is `max` or -1 where there is no limit. Version 2 of the control groups has both numbers in one file. */
function quotaIn(folder: string, read: Read): number {
  const text =
    read(`${folder}/cpu.max`) ||
    `${read(`${folder}/cpu.cfs_quota_us`)} ${read(`${folder}/cpu.cfs_period_us`)}`;
  const [quota = 0, period = 0] = text.trim().split(/\s+/).map(Number);
  return quota > 0 && period > 0 ? quota / period : Infinity;
}

/** The folders of this process's control group for the CPU and of all groups above it, since each may have a limit. */
function groupFolders(read: Read): string[] {
  const groups = [...read('/proc/self/cgroup').matchAll(/^\d+:([^:]*):(.*)$/gm)];
  const mounts = read('/proc/self/mountinfo').matchAll(
    /^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$/gm,
  );
  const hasCpu = (controllers = '') => controllers.split(',').includes('cpu');
  return [...mounts].flatMap(([, root = '', mountPoint = '', type, options]) => {
    if (type === 'cgroup' && !hasCpu(options)) return [];
    const [, , group] = groups.find(([, names]) => (type === 'cgroup' ? hasCpu(names) : names === '')) ?? [];
    // A container may see only its own part of the tree, which starts at `root`.
    const steps = posix.relative(root, group ?? root).split('/');
    const below = steps.includes('..') ? [] : steps;
    return [mountPoint, ...below.map((_, index) => posix.join(mountPoint, ...below.slice(0, index + 1)))];
  });
}

/**
 * The whole cores that this process may use. Node knows which cores it is bound to, but Node 20 does not know the limit
 * of a container or of a systemd unit.
 */
export function usableCores(read: Read = readOrEmpty, cores = availableParallelism()): number {
  const quotas = groupFolders(read).map((folder) => quotaIn(folder, read));
  return Math.max(Math.floor(Math.min(cores, ...quotas)), 1);
}
