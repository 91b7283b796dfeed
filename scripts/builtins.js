// Plugins for esbuild that spare a start the parts of Node which it does not use.

const contentsOf = (name, filter, contents) => ({
  name,
  setup(bundler) {
    bundler.onResolve({ filter }, ({ path, kind }) =>
      kind === 'import-statement' ? { path: path.replace('node:', ''), namespace: name } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: name }, ({ path }) => ({ contents: contents(path) }));
  },
});

/**
 * An import of a built-in module reads all its exports, also those that load more: with `node:http` comes a whole HTTP
 * client. This reads only the names that our code uses.
 */
export const usedNamesOnly = contentsOf('builtin', /^(node:)?(http|crypto|tls|fs|util)$/, (name) => {
  const names = Object.keys(process.getBuiltinModule(name));
  return [
    `const exportOf = (key) => process.getBuiltinModule('${name}')[key];`,
    `export default /* @__PURE__ */ process.getBuiltinModule('${name}');`,
    ...names.map((key) => `export const ${key} = /* @__PURE__ */ exportOf('${key}');`),
  ].join('\n');
});

const FUNCTIONS = { tls: ['connect', 'createSecureContext'], zlib: ['deflateSync', 'inflateSync'] };

/** A client on plain TCP needs none of these modules, so each loads at its first call. */
export const transportsOnUse = contentsOf('on-call', /^(node:tls|node:zlib|ws)$/, (name) =>
  name === 'ws'
    ? `import { createRequire } from 'node:module';
      export function WebSocket(...args) { return new (createRequire(import.meta.url)('ws'))(...args); }`
    : FUNCTIONS[name]
        .map(
          (key) => `export const ${key} = (...args) => process.getBuiltinModule('${name}').${key}(...args);`,
        )
        .join('\n'),
);
