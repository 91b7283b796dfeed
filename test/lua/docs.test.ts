import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import chat from '../../examples/chat/app.js';
import { portOf, startDaemon } from '../support/daemon.js';
import { ROOT, startProcess } from '../support/processes.js';
import { SDK } from './tools.js';

const FRAMES =
  'io.stdout:setvbuf("line") for _ = 1, 60000 do love.update() require("socket").sleep(0.001) end';

for (const [page, expected] of [
  ['guides/lua.md', ['ann: hi', 'true']],
  ['pomelo/lua-pomelo.md', ['{"sent":true}']],
] as const) {
  test(`the first example of ${page} runs against the chat app`, async (t) => {
    const { url } = await startDaemon(t, chat);
    const [, example] = /```lua\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/${page}`, 'utf8'))!;
    const script = `love = {}\n${example.replace('65000', String(portOf(url)))}\n${FRAMES}`;
    const game = startProcess(t, 'luajit', ['-e', script], { cwd: SDK });
    const lines = await game.whileRunning(game.stdout.count(expected.length));
    assert.deepEqual(lines.toSorted(), expected);
  });
}
