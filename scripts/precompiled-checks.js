import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT } from './run.js';

const require = createRequire(import.meta.url);

/**
 * A plugin for esbuild. A file named `*.check.ts` imports one JSON Schema, and exports what ajv compiles from it. This
 * puts ajv's code in the place of that file, so that no start has to compile it.
 */
export const precompiledChecks = {
  name: 'precompiled-checks',
  setup(bundler) {
    bundler.onLoad({ filter: /\.check\.ts$/ }, ({ path }) => {
      const { Ajv } = require('ajv');
      const [, schemaPath] = /^import schema from '(.+?)'/m.exec(readFileSync(path, 'utf8'));
      const options = require(join(ROOT, 'daemon/base/check-options.json'));
      const ajv = new Ajv({ ...options, code: { source: true, esm: true, lines: true } });
      const check = ajv.compile(createRequire(path)(schemaPath));
      return { contents: require('ajv/dist/standalone').default(ajv, check), loader: 'js' };
    });
  },
};
