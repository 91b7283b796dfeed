// It builds pomelod once more, which is too slow for `npm test`. `npm run test:runtimes` runs this file.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import ts from 'typescript';
import { declaredNames, installConsumer, pinned, serveAndPlay } from '../package/consumers.js';
import { repositoryOfProject } from '../support/projects.js';

test('installed from a git URL, it builds itself, types included', async (t) => {
  const copy = await repositoryOfProject(t);
  const project = await installConsumer(t, `git+file://${copy}`);
  await serveAndPlay(t, project);
  assert.deepEqual(
    declaredNames(project, { module: ts.ModuleKind.NodeNext }),
    pinned(({ values, types }) => [...values, ...types]),
  );
});
