#!/usr/bin/env node
// The command's entry. Unlike the build, it is in every clone, so npx can always link it.

function fail(message) {
  console.error(`pomelod: ${message}`);
  process.exit(1);
}

// We need a `require` that loads ES modules.
const [major, minor] = process.versions.node.split('.').map(Number);
if (major < 22 ? major !== 20 || minor < 19 : major === 22 && minor < 12)
  fail(`Node ${process.versions.node} is too old; install Node 24 from nodejs.org`);

const { existsSync } = process.getBuiltinModule('node:fs');
const exists = (path) => existsSync(new URL(`../${path}`, import.meta.url));

// A build writes dist/pomelod.js last.
const isBuilt = exists('dist/pomelod.js');
if (exists('scripts/setup.js')) {
  if (!isBuilt || !exists('node_modules')) await import('../scripts/setup.js');
} else if (!isBuilt)
  fail(
    'This copy was installed without its build; run "npm pack" in a clone, and install the file that it makes',
  );

await import('../dist/daemon/cli/main.js');
