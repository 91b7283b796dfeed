// Sets a clone up, and serves the arena and the chat in this process. It needs nothing of the shell, so it works in cmd.exe.
import './setup.js';
import { existsSync, lstatSync, symlinkSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './run.js';

const SHELL = process.ppid;
const SERVE = 'serve examples/app.ts --static examples/arena/public --watch --admin 127.0.0.1:0';

/** A daemon serves one folder, so a link puts the chat's page in the arena's. Windows lets anyone make a junction. */
function linkChatPage() {
  const link = join(ROOT, 'examples/arena/public/chat');
  if (existsSync(link)) return;
  try {
    // A junction points at a full path, so it leads nowhere once the clone has moved.
    if (lstatSync(link, { throwIfNoEntry: false })) unlinkSync(link);
    symlinkSync('../../chat/public', link, 'junction');
  } catch (error) {
    console.error(`The chat's page is not served, since its link could not be made: ${error.message}`);
  }
}

linkChatPage();
process.argv.splice(1, 1, join(ROOT, 'dist/daemon/cli/main.js'), ...SERVE.split(' '));
const { started } = await import('../dist/daemon/cli/main.js');
await started;

// npm passes a SIGTERM to the shell between us, and some shells end without passing it on.
const watch = setInterval(() => process.ppid === SHELL || process.kill(process.pid, 'SIGTERM'), 500).unref();
// A second signal would cut the drain short.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => clearInterval(watch));
