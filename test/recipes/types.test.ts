import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { test } from 'node:test';
import ts from 'typescript';
import { ROOT } from '../support/processes.js';
import { type Files, STARTER, blocksOf, follow, projectWith, recipe } from './project.js';

/** The options that `pomelod init` writes, with the one that the React recipe adds. */
const OPTIONS = {
  target: 'es2022',
  module: 'nodenext',
  types: ['node'],
  strict: true,
  checkJs: true,
  skipLibCheck: true,
  noEmit: true,
  jsx: 'react-jsx',
};

test('the tutorial and the recipes have no type errors', (t) => {
  const blocks = blocksOf('tutorial.md');
  const beforeLogin = blocks.findIndex(({ heading }) => heading === 'The login on the server');
  const withHand = follow(STARTER, blocks.slice(0, beforeLogin));
  const recipes = readdirSync(join(ROOT, 'docs/recipes')).filter((name) => name !== 'README.md');
  const projects: Record<string, Files> = {
    ...Object.fromEntries(recipes.map((page) => [page, recipe(page.replace('.md', ''))])),
    tutorial: follow(STARTER, blocks),
    // The tutorial says that the check finds these two.
    mistakes: {
      ...withHand,
      'public/game.js': `${withHand['public/game.js']}\nroom.me.hnad;\nroom.call('play', 'ace');`,
    },
  };
  const files = Object.entries(projects).flatMap(([project, own]) =>
    Object.entries(own).map(([name, text]) => [`${project}/${name}`, text]),
  );
  const folder = projectWith(t, Object.fromEntries(files));
  const roots = files.map(([name]) => join(folder, name)).filter((path) => /\.(tsx?|js)$/.test(path));
  const { options } = ts.convertCompilerOptionsFromJson(OPTIONS, folder);
  options.typeRoots = [join(folder, 'node_modules/@types')];
  // As tsc does, this skips the comments in declaration files.
  const host = {
    ...ts.createCompilerHost(options),
    jsDocParsingMode: ts.JSDocParsingMode.ParseForTypeErrors,
  };
  const program = ts.createProgram(roots, options, host);

  const errors = ts.getPreEmitDiagnostics(program).map(({ file, messageText }) => {
    return `${file && relative(folder, file.fileName)}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
  });
  assert.equal(errors.length, 2, errors.join('\n'));
  assert.match(errors[0], /^mistakes.*'hnad'/);
  assert.match(errors[1], /^mistakes.*"ace"/);
});
