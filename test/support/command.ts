import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { TestContext } from 'node:test';
import { tempFolder } from './daemon.js';
import { type ProcessOptions, startCommand } from './processes.js';

export type Files = Record<string, string | Uint8Array>;

export const FREE_PORT = ['--listen', 'tcp://127.0.0.1:0'];
export const FREE_TLS_PORT = ['--listen', 'tls://127.0.0.1:0'];

/** A process that ends within seconds never gains what optimising costs it. */
export const SHORT_LIVED = ['--no-opt'];

export function writeFiles(folder: string, files: Files): string {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** A folder outside the repository, so with no node_modules in reach. */
export const folderWith = (t: TestContext, files: Files = {}) => writeFiles(tempFolder(t), files);

/** Runs a command that must succeed, and gives each line of its output as a value. */
export async function outputOf(
  t: TestContext,
  args: string[],
  options?: ProcessOptions & { input?: string },
) {
  const { child, stdout, stderr, exited } = startCommand(t, args, { nodeFlags: SHORT_LIVED, ...options });
  child.stdin.end(options?.input);
  assert.equal(await exited, 0, stderr.items.join('\n'));
  return stdout.items.map((line) => JSON.parse(line));
}

/** Runs a command that must fail with one line beside its logs, and gives that line. */
export async function complaintOf(t: TestContext, args: string[], options?: ProcessOptions): Promise<string> {
  const { stdout, stderr, exited } = startCommand(t, args, { nodeFlags: SHORT_LIVED, ...options });
  const listening = stderr.find((line) => line.includes('"msg":"Listening"'));
  assert.equal(await Promise.race([exited, listening]), 1, stderr.items.join('\n'));
  const lines = stderr.items.filter((line) => !line.startsWith('{"level"'));
  assert.deepEqual([...stdout.items, ...lines.slice(1)], []);
  assert.match(lines[0], /^pomelod: /);
  return lines[0].slice('pomelod: '.length);
}
