import { mkdirSync, writeFileSync } from 'node:fs';
import type { Profiler } from 'node:inspector';
import { basename, dirname } from 'node:path';

const SHOWN = 20;

/** Writes a profile for Chrome's DevTools or speedscope, and returns its costliest functions as text. */
export function saveProfile(path: string, profile: Profiler.Profile): string {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, JSON.stringify(profile));
  const hits = new Map<string, number>();
  for (const { callFrame, hitCount = 0 } of profile.nodes) {
    const { functionName, url, lineNumber } = callFrame;
    const name = `${functionName || '(anonymous)'}${url && `  ${basename(url)}:${lineNumber + 1}`}`;
    if (functionName !== '(idle)') hits.set(name, (hits.get(name) ?? 0) + hitCount);
  }
  const total = [...hits.values()].reduce((sum, each) => sum + each, 0);
  const lines = [...hits]
    .sort(([, a], [, b]) => b - a)
    .slice(0, SHOWN)
    .map(([name, count]) => `${((100 * count) / total).toFixed(1).padStart(6)}%  ${name}`);
  return [`${path}, self time:`, ...lines].join('\n');
}
