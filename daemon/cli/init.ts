import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Argv } from 'yargs';
import { messageOf } from '../../protocol/errors.js';
import { PACKAGE_ROOT } from '../base/package-files.js';
import { SetupError } from '../base/setup-error.js';
import { IS_EXECUTABLE } from './executable.js';
import { npmPermission, ownSource, pnpmBuilds, runsUnderPnpm } from './package-source.js';

const STARTER = join(PACKAGE_ROOT, 'examples', 'starter');
/** The single executable writes no client, since its machine may have neither Node nor npm. */
const CODE_FILES = IS_EXECUTABLE ? ['app.ts'] : ['app.ts', 'client.ts'];
const PAGE_FILES = ['public/index.html', 'public/game.js'];
/** The console takes a free port, since its link is in the log. */
const SERVE = 'pomelod serve app.ts --static public --watch --admin 127.0.0.1:0';

/** A clone builds itself when a project installs it, and npm warns of a script that the project does not list. */
const IS_CLONE = existsSync(join(PACKAGE_ROOT, 'daemon'));

const DATABASE_FILES = '*.db\n*.db-*\n';

const asJson = (value: object) => `${JSON.stringify(value, null, 2)}\n`;

const ON_WINDOWS = process.platform === 'win32';

/** cmd.exe has no escapes in quotes, and a path there has backslashes. */
const forShell = (word: string) =>
  /^[\w./:@+=-]+$/.test(word) ? word : ON_WINDOWS ? `"${word}"` : JSON.stringify(word);

/** cmd.exe would take a comment for more arguments. */
const withNote = (line: string, note: string) => (ON_WINDOWS ? line : `${line}    # ${note}`);

/** The line that adds pomelod to a project which has a package.json of its own. */
function addStep(): string {
  const source = ownSource();
  const words = runsUnderPnpm()
    ? ['pnpm', 'add', ...pnpmBuilds(source).map((name) => `--allow-build=${name}`)]
    : ['npm', 'install', ...[npmPermission(source) ?? []].flat().map((setting) => `--${setting}`)];
  return [...words, `pomelod@${source}`, 'tsx'].map(forShell).join(' ');
}

function runSteps(folder: string, created: string[]): string[] {
  const serve = (line: string) =>
    withNote(line, 'stop any other pomelod first; then play at http://127.0.0.1:65000');
  const play = (line: string) => withNote(line, 'in a second terminal');
  if (IS_EXECUTABLE) {
    const points = ON_WINDOWS ? String.raw`"{\"points\":5}"` : `'{"points":5}'`;
    return [serve(SERVE), play(`pomelod call tcp://127.0.0.1:65000 game.score.add ${points}`)];
  }
  const [manager, exec] = runsUnderPnpm() ? ['pnpm', 'pnpm exec'] : ['npm', 'npx'];
  if (created.includes(join(folder, 'package.json')))
    return [`${manager} install`, serve(`${manager} start`), play(`${exec} tsx client.ts`)];
  const has = (name: string) => existsSync(join(folder, 'node_modules', name));
  const addTsx = runsUnderPnpm() ? 'pnpm add --save-dev tsx' : 'npm install --save-dev tsx';
  const install = !has('pomelod') ? [addStep()] : has('tsx') ? [] : [addTsx];
  return [...install, serve(`${exec} ${SERVE}`), play(`${exec} tsx client.ts`)];
}

/** What the package manager needs to install pomelod from its source. */
function installSettings(source: string): Record<string, string> {
  const permission = npmPermission(source);
  const builds = pnpmBuilds(source).map((name) => `  ${JSON.stringify(name)}: true\n`);
  return {
    ...(permission && { '.npmrc': `${permission}\n` }),
    ...(runsUnderPnpm() && { 'pnpm-workspace.yaml': `allowBuilds:\n${builds.join('')}` }),
  };
}

/** Each of these files is written only if the folder does not have it yet. */
function projectFiles(folder: string): Record<string, string> {
  if (IS_EXECUTABLE) return { '.gitignore': `certs/\n${DATABASE_FILES}` };
  return {
    'package.json': asJson({
      private: true,
      type: 'module',
      scripts: { start: SERVE, client: 'tsx client.ts', check: 'tsc' },
      dependencies: { pomelod: ownSource() },
      devDependencies: { '@types/node': '^20', tsx: '^4', typescript: '~6.0' },
      allowScripts: { esbuild: true, ...(IS_CLONE && { [ownSource()]: true }) },
    }),
    // A project that exists keeps its own settings, and gets flags in its install step.
    ...(!existsSync(join(folder, 'package.json')) && installSettings(ownSource())),
    'tsconfig.json': asJson({
      compilerOptions: {
        target: 'es2022',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        checkJs: true,
        skipLibCheck: true,
        noEmit: true,
      },
    }),
    '.gitignore': `node_modules/\ncerts/\n${DATABASE_FILES}`,
  };
}

/** A project's own page is left whole, since half of ours would not work. */
function pageFiles(folder: string): string[] {
  const taken = PAGE_FILES.map((name) => join(folder, name)).find((path) => existsSync(path));
  if (taken === undefined) return PAGE_FILES;
  process.stderr.write(
    `${taken} exists, so the game's page is not written. It is in ${join(STARTER, 'public')}\n`,
  );
  return [];
}

function init(folder: string): string[] {
  const taken = CODE_FILES.map((name) => join(folder, name)).find((path) => existsSync(path));
  if (taken !== undefined)
    throw new SetupError(`${taken} exists; name another folder, as in: pomelod init ../other-game`);
  const code = [...CODE_FILES, ...pageFiles(folder)].map(
    (name) => [name, readFileSync(join(STARTER, name), 'utf8')] as const,
  );
  const files = [...code, ...Object.entries(projectFiles(folder))]
    .map(([name, content]) => ({ path: join(folder, name), content }))
    .filter(({ path }) => !existsSync(path));
  try {
    for (const { path } of files) mkdirSync(dirname(path), { recursive: true });
    for (const { path, content } of files) writeFileSync(path, content, { flag: 'wx' });
  } catch (error) {
    throw new SetupError(`Cannot write to ${folder}: ${messageOf(error)}`);
  }
  return files.map(({ path }) => path);
}

export function addInitCommand(cli: Argv): void {
  cli.command(
    'init [folder]',
    'Write a small game, with its page and a client',
    (command) =>
      command.positional('folder', {
        type: 'string',
        default: '.',
        describe: 'Where to write them [default: this folder]',
      }),
    ({ folder }) => {
      const created = init(folder);
      process.stdout.write(`${JSON.stringify({ created })}\n`);
      const steps = [...(folder === '.' ? [] : [`cd ${forShell(folder)}`]), ...runSteps(folder, created)];
      process.stderr.write(`Next:\n${steps.map((step) => `  ${step}\n`).join('')}`);
    },
  );
}
