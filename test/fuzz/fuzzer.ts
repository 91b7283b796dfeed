import { seededRandom } from '../support/random.js';
import type { Target } from './targets.js';

const MAX_INPUT_BYTES = 2048;
const MAX_CORPUS = 500;
const EDGE_BYTES = [0, 1, 0x7f, 0x80, 0xff, 0xed, 0x22, 0x5c];
const SPLICES = [
  ...[
    'null',
    '[]',
    '{}',
    'true',
    '-1',
    '1e999',
    '"__proto__"',
    '"constructor"',
    '{"toString":1}',
    '\\ud800',
    '[[[[[[[[[[[[[[[[',
  ].map((text) => Buffer.from(text)),
  ...['ffffffffffffff0f', 'ffffffffffffffffff01', '8080808080808000', 'eda0bdedb880', '0000c07f'].map((hex) =>
    Buffer.from(hex, 'hex'),
  ),
];

export function mutate(input: Buffer, corpus: Buffer[], random: () => number): Buffer {
  const below = (limit: number) => Math.floor(random() * limit);
  const pick = <Item>(items: Item[]) => items[below(items.length)];
  const at = below(input.length + 1);
  const replace = (count: number, bytes: Uint8Array, from = at) =>
    Buffer.concat([input.subarray(0, from), bytes, input.subarray(from + count)]);
  const replaceJsonValue = () => {
    const value = pick([...input.toString('latin1').matchAll(/(?<=:)(?:"[^"]*"|\w+|\{[^{}]*\})/g)]);
    return value ? replace(value[0].length, pick(SPLICES), value.index) : input;
  };
  return pick([
    () => replace(1, Buffer.of((input[at] ?? 0) ^ (1 << below(8)))),
    () => replace(1, Buffer.of(pick(EDGE_BYTES))),
    () => replace(0, Buffer.of(below(256))),
    () => replace(1 + below(8), Buffer.of()),
    () => replace(below(8), pick(SPLICES)),
    () => replace(0, input.subarray(below(at), at)),
    () => replace(input.length, pick(corpus).subarray(below(8))),
    () => input.subarray(0, at),
    replaceJsonValue,
  ])().subarray(0, MAX_INPUT_BYTES);
}

/** Feeds a target mutated inputs while `more` says so. A finding is thrown with the input that caused it. */
export function fuzz(target: Target, seed: number, more: (runs: number) => boolean) {
  const random = seededRandom(seed);
  const corpus = [...target.seeds];
  let runs = 0;
  let accepted = 0;
  for (; more(runs); runs++) {
    const parents = random() < 0.5 ? target.seeds : corpus;
    let input = parents[Math.floor(random() * parents.length)];
    do input = mutate(input, corpus, random);
    while (random() < 0.5);
    try {
      if (!target.run(input, random)) continue;
    } catch (cause) {
      throw new Error(`Seed ${seed}, run ${runs}, input ${input.toString('hex')}`, { cause });
    }
    // Accepted inputs are mutated further, which reaches deeper than the seeds alone.
    corpus[target.seeds.length + (accepted++ % MAX_CORPUS)] = input;
  }
  return { runs, accepted };
}
