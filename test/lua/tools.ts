import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import { type ProcessOptions, ROOT, startProcess } from '../support/processes.js';

export const INTERPRETERS = ['lua5.1', 'lua5.2', 'lua5.3', 'lua5.4', 'luajit'];
export const SDK = `${ROOT}sdk-lua`;

/** Runs a tool to its end and gives its output. One that is missing or fails, fails the test. */
export async function runTool(t: TestContext, command: string, args: string[], options: ProcessOptions = {}) {
  const { exited, stdout, stderr } = startProcess(t, command, args, { cwd: SDK, ...options });
  const code = await exited;
  const shown = [...stdout.items.filter((line) => !line.startsWith('ok ')), ...stderr.items];
  assert.equal(code, 0, `${command} ${args.join(' ')} failed:\n${shown.join('\n')}`);
  return stdout.items;
}

/** Checks busted's TAP output, in which a run of no specs or of skipped ones would pass too. */
export function countPassed(lines: string[]): number {
  const passed = lines.filter((line) => /^ok \d+ - (?!# SKIP)/.test(line)).length;
  assert.ok(passed > 0, 'busted ran no spec');
  assert.ok(lines.includes(`1..${passed}`), lines.join('\n'));
  return passed;
}
