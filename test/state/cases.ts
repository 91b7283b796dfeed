// A case is what one client is sent, with what it must have after each step. The vectors have the same form.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import { writeValue } from '../../protocol/values.js';
import { runTool } from '../lua/tools.js';
import { tempFolder } from '../support/daemon.js';

export interface Step {
  /** With a layout, the bytes are a whole state, and else a patch. */
  layout?: unknown;
  hex: string;
  state?: unknown;
  players?: unknown;
  /** The players who are seen, and are not online. */
  offline?: string[];
  /** How many entries all records have together, by the count of those that came and went. */
  entries?: number;
  /** A part of the refusal's message. */
  error?: string;
  /** The bytes may be applied or refused. */
  either?: boolean;
}

export interface Case {
  name: string;
  steps: Step[];
}

/** Plays the cases to the Lua replica, and returns how many steps it applied and how many it refused. */
export async function playInLua(t: TestContext, lua: string, cases: Case[], env = {}) {
  const file = join(tempFolder(t), 'cases.json');
  writeFileSync(file, cases.map((each) => writeValue(each)).join('\n'));
  const [line] = await runTool(t, lua, ['../test/state/play.lua', file], { env });
  const [applied, refused] = line.split(' ').map(Number);
  return { applied, refused };
}
