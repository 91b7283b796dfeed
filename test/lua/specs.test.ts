import { test } from 'node:test';
import { startRig } from './rig.js';
import { INTERPRETERS, countPassed, runTool } from './tools.js';

test("the Lua SDK's busted specs", { concurrency: 3 }, async (t) => {
  const env = { POMELOD_RIG: String(await startRig(t)) };
  const [busted] = await runTool(t, 'sh', ['-c', 'command -v busted']);
  await Promise.all(
    INTERPRETERS.map((lua) =>
      t.test(`pass on ${lua}`, async (t) => {
        for (const task of ['default', 'live']) {
          const lines = await runTool(t, lua, [busted!, `--run=${task}`, '--output=TAP'], { env });
          const notes = lines.filter((line) => line.startsWith('# ')).map((line) => line.slice(2));
          t.diagnostic([`${countPassed(lines)} ${task} specs`, ...notes].join('; '));
        }
      }),
    ),
  );
});
