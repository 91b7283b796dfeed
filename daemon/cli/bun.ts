import type { Logger } from '../base/log.js';

/** docs/reference/platforms.md explains each of these. */
const NEEDS_NODE = [
  'block rules that are regular expressions',
  'PROXY headers on the port of the console and the probes',
  'calls with protobuf maps to and from nodes that run on Node',
  "one instance of an app's ES module that a package imports too",
  'the warning about timers that a reload leaves running',
  'an import() in the text for eval or new Function',
];

/** Says at the start what does not work on Bun. */
export function noteBunLimits(log: Logger): void {
  const { bun } = process.versions;
  if (bun) log.info({ bun, needsNode: NEEDS_NODE }, 'Running on Bun, where a few things do not work');
}
