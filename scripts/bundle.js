// Node needs about a millisecond for each module that it loads, and the daemon with its packages has hundreds. So what
// runs on a server is joined into a few files in dist/lib. They are not minified, so that stack traces can be read.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, posix, relative, sep } from 'node:path';
import { transportsOnUse, usedNamesOnly } from './builtins.js';
import { restoreConstants } from './constants.js';
import { precompiledChecks } from './precompiled-checks.js';
import { ROOT } from './run.js';

const FOLDER = 'dist/lib';

/** The modules that programs start or import, and their names in the bundle. They share one copy of all others. */
const ENTRIES = {
  'daemon/index': 'index',
  'daemon/sql/index': 'sql',
  'testing/index': 'testing',
  'daemon/cli/starts/serve': 'serve-command',
  'daemon/cli/starts/any': 'any-command',
  'daemon/cli/game-master/main': 'game-master',
};

const CLIENT_COMMANDS = 'daemon/cli/starts/client';

/** The chaos tests plant bugs in these, so they must reach the very classes that run. */
const PATCHED = `calls/runner channels/channel-handle channels/presence/roster delivery/member-index
  delivery/remote-session rooms/room-host rooms/seat rooms/matching/queue-link rooms/matching/ticket
  session/client-session session/hooks`
  .split(/\s+/)
  .map((name) => `daemon/${name}`);

/** Every start needs these packages, and no app can see their objects. The others stay as they are installed. */
const JOINED_PACKAGES = ['ajv', 'ajv-formats', 'fastest-levenshtein', 'jsonc-parser', 'yargs'];

const { dependencies, peerDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

const FOR_NODE = {
  absWorkingDir: ROOT,
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  mainFields: ['module', 'main'],
  charset: 'ascii',
  outdir: FOLDER,
  metafile: true,
  logOverride: { 'unsupported-dynamic-import': 'silent' },
  external: Object.keys({ ...dependencies, ...peerDependencies }).filter(
    (name) => !JOINED_PACKAGES.includes(name),
  ),
};

/** The SDK is not bundled. Its classes and errors must be the same ones that an app gets from `pomelod/client`. */
const sharedWithSdk = {
  name: 'shared-with-sdk',
  setup(bundler) {
    bundler.onResolve({ filter: /\/(errors|node)\.js$/ }, ({ path, resolveDir }) => {
      const shared = ['protocol/errors.js', 'sdk-ts/node.js'];
      const name = shared.find((each) => join(ROOT, each) === join(resolveDir, path));
      return name && { path: `../${name}`, external: true };
    });
  },
};

/** esbuild makes a file for each set of entries that share code. So each entry imports the core, which stays whole. */
const coreInOneFile = {
  name: 'core-in-one-file',
  setup(bundler) {
    bundler.onResolve({ filter: /^\./ }, ({ path, kind, resolveDir }) => {
      if (kind !== 'entry-point' && kind !== 'dynamic-import') return undefined;
      const module = relative(ROOT, join(resolveDir, path)).replaceAll(sep, '/');
      return { path: module.replace(/\.[jt]s$/, ''), namespace: 'entry' };
    });
    bundler.onLoad({ filter: /./, namespace: 'entry' }, ({ path }) => ({
      contents: `import './daemon/index.js'; export * from './${path}.js';`,
      resolveDir: ROOT,
    }));
  },
};

/** yargs lays out its help with tables of Unicode that take long to load, so they wait in a file of their own. */
const helpLayoutOnUse = {
  name: 'help-layout-on-use',
  setup(bundler) {
    bundler.onResolve({ filter: /^(cliui|string-width)$/ }, ({ path }) => ({ path, namespace: 'on-use' }));
    bundler.onLoad({ filter: /./, namespace: 'on-use' }, ({ path }) => ({
      contents: `import { createRequire } from 'node:module';
        export default (...args) => createRequire(import.meta.url)('./help-layout.cjs')['${path}'](...args);`,
    }));
  },
};

/** A module that is made of text. Its imports are looked up from `folder`. */
function madeOf(name, contents, folder) {
  const setup = (bundler) => {
    bundler.onResolve({ filter: new RegExp(`^${name}$`) }, ({ path }) => ({ path, namespace: name }));
    bundler.onLoad({ filter: /./, namespace: name }, () => ({ contents, resolveDir: folder }));
  };
  return { name, setup };
}

/** Puts a module that only points to the bundle in the place of the one that tsc has written. */
function forward(module, name) {
  const target = posix.relative(posix.dirname(`dist/${module}`), `${FOLDER}/${name}.js`);
  writeFileSync(join(ROOT, `dist/${module}.js`), `export * from '${target}';\n`);
}

function writeLicences(results) {
  const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
  const folders = new Set(
    inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
  );
  const texts = [...folders, 'node_modules/typebox'].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(ROOT, folder, 'package.json'), 'utf8'));
    const file = readdirSync(join(ROOT, folder)).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(ROOT, folder, file), 'utf8') : ''}`;
  });
  writeFileSync(join(ROOT, FOLDER, 'LICENSES.txt'), texts.join('\n\n'));
}

export async function bundleDaemon() {
  const { build } = await import('esbuild');
  const patched = ['daemon/index', ...PATCHED].map((module) => `export * from './${module}.js';`).join('\n');
  const layout =
    "export { default as cliui } from 'cliui'; export { default as 'string-width' } from 'string-width';";
  const yargsFolder = join(createRequire(import.meta.url).resolve('yargs'), '..');
  const results = await Promise.all([
    build({
      ...FOR_NODE,
      entryPoints: [
        ...Object.entries(ENTRIES).map(([module, out]) => ({ in: `./${module}.ts`, out })),
        { in: 'patched', out: 'patched' },
      ],
      splitting: true,
      plugins: [
        sharedWithSdk,
        usedNamesOnly,
        helpLayoutOnUse,
        precompiledChecks,
        madeOf('patched', patched, ROOT),
        coreInOneFile,
      ],
    }),
    // These commands run no app, so they can have a copy of their own, without the daemon.
    build({
      ...FOR_NODE,
      entryPoints: [{ in: `${CLIENT_COMMANDS}.ts`, out: 'client-commands' }],
      plugins: [helpLayoutOnUse, transportsOnUse, usedNamesOnly, precompiledChecks],
    }),
    // Node 20 loads this on another thread, perhaps long after the start, so it needs no other file.
    build({ ...FOR_NODE, entryPoints: ['daemon/cli/loader/hooks.ts'] }),
    build({
      ...FOR_NODE,
      entryPoints: ['help-layout'],
      format: 'cjs',
      outExtension: { '.js': '.cjs' },
      plugins: [madeOf('help-layout', layout, yargsFolder)],
    }),
  ]);
  for (const [module, name] of Object.entries(ENTRIES)) forward(module, name);
  forward(CLIENT_COMMANDS, 'client-commands');
  for (const module of PATCHED) forward(module, 'patched');
  restoreConstants(results);
  writeLicences(results);
}
