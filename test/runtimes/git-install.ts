// It builds pomelod once more, which is too slow for `npm test`. `npm run test:runtimes` runs this file.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import ts from 'typescript';
import { declaredNames, installConsumer, pinned, serveAndPlay } from '../package/consumers.js';
import { copyOfProject, runInShell } from '../support/projects.js';

test('installed from a git URL, it builds itself, types included', async (t) => {
  const copy = copyOfProject(t);
  const author = '-c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false';
  for (const line of ['git init', 'git add .', `git ${author} commit -m copy`])
    await runInShell(t, copy, line);
  const project = await installConsumer(t, `git+file://${copy}`);
  await serveAndPlay(t, project);
  assert.deepEqual(
    declaredNames(project, { module: ts.ModuleKind.NodeNext }),
    pinned(({ values, types }) => [...values, ...types]),
  );
});
