#!/usr/bin/env node
import { saveCompileCache, useCompileCache } from './compile-cache.js';

const [, , command = ''] = process.argv;

/** Each of these files loads only what its commands need. */
function load(): Promise<{ start: () => Promise<void> }> {
  if (['call', 'sub', 'pub', 'describe'].includes(command)) return import('./starts/client.js');
  return command === 'serve' ? import('./starts/serve.js') : import('./starts/any.js');
}

useCompileCache();

/** Resolves once the command has ended or serves. With a top-level await, Bun would not notice an app that stalls. */
export const started = load()
  .then(({ start }) => start())
  .then(saveCompileCache);
