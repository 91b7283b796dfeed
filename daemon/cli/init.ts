import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Argv } from 'yargs';
import { messageOf } from '../../protocol/errors.js';
import { PACKAGE_ROOT, VERSION } from '../package-files.js';
import { SetupError } from '../setup-error.js';

const STARTER = join(PACKAGE_ROOT, 'examples', 'starter');
const CODE_FILES = ['app.ts', 'client.ts'];

const asJson = (value: object) => `${JSON.stringify(value, null, 2)}\n`;

/** Written only where the folder has none of its own. */
function projectFiles(): Record<string, string> {
  // Run from a clone, the project should use that clone.
  const source = PACKAGE_ROOT.includes('node_modules') ? `^${VERSION}` : `file:${PACKAGE_ROOT}`;
  return {
    'package.json': asJson({
      private: true,
      type: 'module',
      scripts: { start: 'pomelod serve app.ts', client: 'tsx client.ts' },
      dependencies: { pomelod: source },
      devDependencies: { '@types/node': '^20', tsx: '^4' },
    }),
    'tsconfig.json': asJson({
      compilerOptions: {
        target: 'es2022',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        skipLibCheck: true,
        noEmit: true,
      },
    }),
    '.gitignore': 'node_modules/\ncerts/\n',
  };
}

function init(folder: string): string[] {
  const taken = CODE_FILES.map((name) => join(folder, name)).find((path) => existsSync(path));
  if (taken !== undefined) throw new SetupError(`${taken} exists; name another folder: pomelod init my-game`);
  const code = CODE_FILES.map((name) => [name, readFileSync(join(STARTER, name), 'utf8')] as const);
  const files = [...code, ...Object.entries(projectFiles())]
    .map(([name, content]) => ({ path: join(folder, name), content }))
    .filter(({ path }) => !existsSync(path));
  try {
    mkdirSync(folder, { recursive: true });
    for (const { path, content } of files) writeFileSync(path, content, { flag: 'wx' });
  } catch (error) {
    throw new SetupError(`Cannot write to ${folder}: ${messageOf(error)}`);
  }
  return files.map(({ path }) => path);
}

export function addInitCommand(cli: Argv): void {
  cli.command(
    'init [folder]',
    'Write a small working app and a client for it',
    (command) => command.positional('folder', { type: 'string', default: '.' }),
    ({ folder }) => {
      const created = init(folder);
      process.stdout.write(`${JSON.stringify({ created })}\n`);
      const steps = [
        ...(folder === '.' ? [] : [`cd ${folder}`]),
        ...(created.includes(join(folder, 'package.json')) ? ['npm install'] : []),
        'npx pomelod serve app.ts',
        'npx tsx client.ts    # in a second terminal',
      ];
      process.stderr.write(`Next:\n${steps.map((step) => `  ${step}\n`).join('')}`);
    },
  );
}
