#!/usr/bin/env node
// Each of the three files below loads only what its commands need.
const [, , command = ''] = process.argv;

function load(): Promise<{ start: () => Promise<void> }> {
  if (['call', 'sub', 'pub', 'describe'].includes(command)) return import('./starts/client.js');
  return command === 'serve' ? import('./starts/serve.js') : import('./starts/any.js');
}

/** Resolves once the command has ended or serves. With a top-level await, Bun would not notice an app that stalls. */
export const started = load().then(({ start }) => start());
