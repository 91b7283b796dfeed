import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { TestContext } from 'node:test';
import { tempFolder } from './daemon.js';
import { ROOT, startProcess } from './processes.js';

/** A user's shell: without what `npm test` adds to the path, and with npm taking what it has cached. */
const SHELL_ENV = {
  PATH: process.env
    .PATH!.split(delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(delimiter),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
  // npx must never fetch a package that merely has our name.
  npm_config_yes: 'false',
  POMELOD_LISTEN: 'tcp://127.0.0.1:0,tls://127.0.0.1:0',
};

/** The working tree as a fresh clone would have it, so that npm's scripts never touch the real one. */
export function copyOfProject(t: TestContext): string {
  const copy = tempFolder(t);
  const listed = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  });
  for (const path of listed.toString().split('\0').filter(Boolean)) {
    if (existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(copy, path));
  }
  return copy;
}

/** A copy of the project with one commit, which a package manager can install from git. */
export async function repositoryOfProject(t: TestContext): Promise<string> {
  const copy = copyOfProject(t);
  const author = '-c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false';
  for (const line of ['git init', 'git add .', `git ${author} commit -m copy`])
    await runInShell(t, copy, line);
  return copy;
}

/** A command line in a process group of its own, as a terminal runs it. */
export function startInShell(t: TestContext, cwd: string, line: string, more = {}) {
  // Registered first, since the wait for the output's end would hang on npm's children.
  t.after(() => signalGroup('SIGKILL'));
  const running = startProcess(t, 'sh', ['-c', `exec ${line}`], {
    cwd,
    env: { ...SHELL_ENV, ...more },
    detached: true,
  });
  function signalGroup(signal: string): void {
    try {
      process.kill(-running.child.pid!, signal);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
  return { ...running, pressCtrlC: () => signalGroup('SIGINT') };
}

/** Gives the output of a command line that must succeed. */
export async function runInShell(t: TestContext, cwd: string, line: string, env = {}): Promise<string> {
  const { stdout, stderr, exited } = startInShell(t, cwd, line, env);
  assert.equal(await exited, 0, [line, ...stdout.items, ...stderr.items].join('\n'));
  return stdout.items.join('\n');
}

/** Resolves once the daemon listens; `url` is its TCP port. */
export async function serveInShell(t: TestContext, cwd: string, line: string, env = {}) {
  const running = startInShell(t, cwd, line, env);
  const announced = await running.whileRunning(
    running.stderr.find((each) => each.includes('"msg":"Listening"')),
  );
  return { ...running, url: JSON.parse(announced).url as string };
}
