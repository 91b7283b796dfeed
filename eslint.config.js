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
const noSdk = folders(['sdk-ts', 'testing', 'cli'], 'The core imports neither the SDK nor the command.');
const noSql = {
  regex: '(^|/)sql/|^(kysely|pomelod/sql)$',
  message: 'Only an app that asks for SQL loads it.',
};
const noCompat = { regex: '(^|/)compat/', message: 'Only the command loads it, for a pomelo game.' };
const noAdmin = { regex: '(^|/)admin/', message: 'It loads only with the option admin.' };
/** `up` is the number of folders from a file to daemon/. */
const adapterOnly = (up) => ({
  regex: `^(\\.\\./){${up},}(?!\\.\\./|(index|setup-error|deadline|log|config/[\\w-]+|protocol/[\\w/-]+)\\.js$)`,
  allowTypeImports: true,
  message: 'compat/ reaches the daemon through its public API.',
});
const publicOnly = {
  regex: '^(\\.\\./)+(?!\\.\\./|(index|setup-error|recency-map|config/[\\w-]+|protocol/\\w+)\\.js$)',
  allowTypeImports: true,
  message: 'sql/ reaches the daemon through the ctx of a service.',
};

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
  forbid(['daemon/**'], [noSdk, noSql, noCompat, noAdmin], ['daemon/{cli,sql,compat,admin}/**']),
  forbid(
    ['daemon/admin/*'],
    [
      {
        regex:
          '^\\.\\./(?!\\.\\./protocol/|(setup-error|common-errors|package-files|session/tokens|transport/(addresses|upgrades))\\.js$)',
        allowTypeImports: true,
        message: 'admin/ reaches the daemon through its public API and the inspector.',
      },
    ],
  ),
  forbid(['daemon/admin/console/**'], [node]),
  forbid(['daemon/compat/*'], [adapterOnly(1)]),
  forbid(['daemon/compat/*/*'], [adapterOnly(2)]),
  forbid(['daemon/cli/**', 'testing/**'], [noSql]),
  forbid(['daemon/sql/**'], [publicOnly]),
  forbid(
    ['daemon/session/**'],
    [
      noSdk,
      noSql,
      noCompat,
      noAdmin,
      folders(['app', 'channels', 'engine'], 'A stage does not import a later one.'),
    ],
  ),
  forbid(
    ['daemon/transport/**'],
    [
      noSdk,
      noSql,
      noCompat,
      noAdmin,
      folders(['session', 'app', 'channels', 'engine'], 'A stage does not import a later one.'),
    ],
  ),
  forbid(
    ['examples/**/*.ts'],
    [folders(['daemon', 'protocol', 'sdk-ts'], 'Examples use the public entry points.')],
  ),
);
