import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { tempFolder } from '../support/daemon.js';
import { SEED } from '../support/random.js';
import { INTERPRETERS, runTool } from './tools.js';

const REWRITE_JSON = `
local json = require("pomelod").json
for line in io.lines(os.getenv("INPUT")) do print(assert(json.encode((json.decode(line))))) end`;

const REWRITE_FLOATS = `
local numbers, helpers = require("pomelod.numbers"), require("spec.support.helpers")
for line in io.lines(os.getenv("INPUT")) do
  local value = numbers.read_float(helpers.from_hex(line), 1, 8)
  local narrow = numbers.float(value, 4)
  print(helpers.to_hex(numbers.float(value, 8) .. narrow .. numbers.float(numbers.read_float(narrow, 1, 4), 8)))
end`;

const sample = <Value>(values: fc.Arbitrary<Value>) => fc.sample(values, { seed: SEED, numRuns: 1000 });
const hexOf = (numbers: Float32Array | Float64Array) => Buffer.from(numbers.buffer).toString('hex');

async function onEachLua(t, script: string, lines: string[], check: (output: string[]) => void, env = {}) {
  const INPUT = join(tempFolder(t), 'input');
  writeFileSync(INPUT, lines.join('\n'));
  for (const lua of INTERPRETERS) check(await runTool(t, lua, ['-e', script], { env: { INPUT, ...env } }));
}

test('every Lua reads and writes random JSON as JavaScript does, also under a locale with a decimal comma', async (t) => {
  const lines = sample(fc.jsonValue({ stringUnit: 'binary' })).map((value) => JSON.stringify(value));
  // readline would cut the output at these two, which JSON leaves unescaped.
  const fit = lines.filter((line) => !/[\u2028\u2029]/.test(line));
  const check = (output: string[]) =>
    assert.deepEqual(JSON.parse(`[${output.join()}]`), JSON.parse(`[${fit.join()}]`));
  await onEachLua(t, REWRITE_JSON, fit, check);

  const LOCPATH = tempFolder(t);
  await runTool(t, 'localedef', ['-i', 'de_DE', '-f', 'ISO-8859-1', join(LOCPATH, 'de_DE')]);
  await onEachLua(t, `assert(os.setlocale("de_DE")) ${REWRITE_JSON}`, fit, check, { LOCPATH });
});

test('every Lua writes and rounds random floats as JavaScript does', async (t) => {
  const values = [
    ...sample(fc.double({ noNaN: true })),
    ...sample(fc.float({ noNaN: true })).map((n) => n * 1.0000001),
  ]
    // Whole numbers become integers, and those have no negative zero.
    .filter((value) => !Object.is(Math.fround(value), -0));
  const wide = (value: number) => hexOf(Float64Array.of(value));
  const expected = values.map(
    (value) => wide(value) + hexOf(Float32Array.of(value)) + wide(Math.fround(value)),
  );
  await onEachLua(t, REWRITE_FLOATS, values.map(wide), (output) => assert.deepEqual(output, expected));
});
