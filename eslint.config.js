import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const forbid = (files, patterns, ignores = []) => ({
  files,
  ignores,
  rules: { 'no-restricted-imports': ['error', { patterns }] },
});
const folders = (names, message) => ({ regex: `(^|/)(${names.join('|')})/`, message });
const node = { regex: '^node:', message: 'This code also runs in browsers.' };
const noDaemon = folders(['daemon', 'schemas', 'testing'], 'The SDK may import protocol/ alone.');
const noSdk = folders(['sdk-ts', 'testing'], 'The core does not import the SDK.');
const noSql = {
  regex: '(^|/)sql/|^(kysely|pomelod/sql)$',
  message: 'Only an app that asks for SQL loads it.',
};
const noAdmin = { regex: '(^|/)admin/', message: 'It loads only with the option admin.' };
/** Allows values from the listed modules alone. `up` is the number of folders from a file to daemon/. */
const valuesOnlyFrom = (up, modules, message) => ({
  regex: `^(\\.\\./){${up},}(?!\\.\\./|(${modules.join('|')}|protocol/[\\w/-]+)\\.js$)`,
  allowTypeImports: true,
  message,
});
const BASE = 'base/[\\w-]+';
const CONFIG = 'config/[\\w-]+';
const compatOnly = (up) =>
  valuesOnlyFrom(up, ['index', BASE, CONFIG], 'compat/ reaches the daemon through its public API.');
const sqlOnly = (up) =>
  valuesOnlyFrom(up, [BASE, CONFIG], 'sql/ reaches the daemon through the ctx of a service.');
const adminOnly = valuesOnlyFrom(
  1,
  [BASE, 'transport/(addresses|websocket/upgrades|proxies|proxy-header|socket-link)', 'runtime/sampler'],
  'admin/ reaches the daemon through its public API and the inspector.',
);

/** The parts of daemon/. Each imports only those before it, types included. */
export const ORDER =
  `base config schema api encoding transport engine session delivery services access channels
  calls cluster rooms app runtime admin sql serve index compat cli`.split(/\s+/);

/** A later entry replaces an earlier one for the same file, so each entry has all of a part's patterns. */
function part(name, files, patterns) {
  const later = ORDER.slice(ORDER.indexOf(name) + 1).join('|');
  const message = `${name} may import only the parts before it; see docs/architecture.md.`;
  const toDaemon = files.includes('/') ? '(\\.\\./)+' : '\\./';
  const regex = `^${toDaemon}(daemon/)?(${later})(/|\\.js$)|^pomelod(/|$)`;
  const entry = forbid([`daemon/${files}`], [{ regex, message }, ...patterns]);
  // The rule for imports sees neither import() nor the type that is written in the same way.
  const selector = `:matches(ImportExpression, TSImportType)[source.value=/${regex.replaceAll('/', '\\u002f')}/]`;
  entry.rules['no-restricted-syntax'] = ['error', { selector, message }];
  return entry;
}

const core = [noSdk, noSql, noAdmin];
const daemonParts = [
  ...ORDER.slice(0, ORDER.indexOf('admin')).map((name) => part(name, `${name}/**`, core)),
  part('calls', 'calls/**', [
    ...core,
    folders(['channels', 'delivery'], 'A call knows nothing of channels.'),
  ]),
  part('admin', 'admin/*', [adminOnly]),
  part('admin', 'admin/console/**', [node]),
  part('sql', 'sql/*', [sqlOnly(1)]),
  part('sql', 'sql/*/**', [sqlOnly(2)]),
  part('serve', 'serve.ts', core),
  part('index', 'index.ts', core),
  part('compat', 'compat/*', [compatOnly(1)]),
  part('compat', 'compat/*/**', [compatOnly(2)]),
];

export default defineConfig(
  { ignores: ['dist', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['examples/*/public/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['**/*.ts'],
    ignores: ['test/**'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  { files: ['test/**/*.ts'], extends: [typescript.configs.recommended], rules: { 'require-yield': 'off' } },
  {
    files: ['**/*.ts'],
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }] },
  },
  { rules: { eqeqeq: 'error', 'no-eval': 'error', 'no-new-func': 'error' } },

  forbid(
    ['protocol/**'],
    [
      node,
      { allowTypeImports: true, regex: '^protobufjs', message: 'It is loaded only when used.' },
      {
        regex: '^(?!protobufjs)[^.]|(^|/)(daemon|sdk-ts|schemas|testing)/',
        message: 'protocol/ stands alone.',
      },
    ],
  ),
  {
    files: ['protocol/**', 'sdk-ts/**'],
    ignores: ['sdk-ts/node*'],
    rules: { 'no-restricted-globals': ['error', 'Buffer', 'process', 'setImmediate'] },
  },
  forbid(['sdk-ts/**'], [noDaemon, node]),
  forbid(['sdk-ts/node*'], [noDaemon]),
  daemonParts,
  forbid(['daemon/cli/**', 'testing/**'], [noSql]),
  forbid(
    ['examples/**/*.ts'],
    [folders(['daemon', 'protocol', 'sdk-ts'], 'Examples use the public entry points.')],
  ),
);
