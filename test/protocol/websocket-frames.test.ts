import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SEED, seededRandom } from '../support/random.js';
import { clientFrame, closePayload, compareWithWs } from '../support/websocket-frames.js';

const random = seededRandom(SEED);
const below = (limit: number) => Math.floor(random() * limit);
const oneOf = (...choices) => choices[below(choices.length)];
const NOISE = Buffer.from(Array.from({ length: 71_000 }, () => below(256)));
const bytes = (length: number) => NOISE.subarray(below(500)).subarray(0, length);

const frame = (opcode: number, payload, final = true) =>
  clientFrame(opcode, payload, {
    final,
    mask: oneOf([0, 0, 0, 0], [...bytes(4)], [...bytes(4)]),
    lengthBytes: opcode < 8 ? oneOf(0, 0, 0, 2, 8) : 0,
  });
const size = () =>
  random() < 0.004 ? oneOf(65_535, 65_536, 70_000, 70_001) : oneOf(0, 1, 125, 126, 127, below(40), below(40));
const control = () => frame(oneOf(9, 10), bytes(oneOf(0, 3, 125)));
const fragmented = () => [
  frame(2, bytes(size()), false),
  ...Array.from({ length: below(4) }, () => oneOf(control(), frame(0, bytes(size()), false))),
  frame(0, bytes(size())),
];

function generate(): Buffer[] {
  const frames = Array.from({ length: 1 + below(4) }, () =>
    oneOf(fragmented, control, () => frame(2, bytes(size())))(),
  ).flat();
  const close = frame(8, oneOf('', closePayload(1000, 'bye'), closePayload(4000, bytes(2))));
  if (random() < 0.3) frames.splice(below(frames.length + 1), 0, oneOf(close, close, frame(1, 'text')));
  return frames;
}

function mutate(frames: Buffer[]): Buffer[] {
  const at = below(frames.length);
  const kind = below(4);
  if (kind === 0) frames.splice(at, 1);
  else if (kind === 1) frames[at] = frames[at].subarray(0, below(frames[at].length));
  else frames[at][below(kind === 2 ? 2 : 6)] ^= 1 << below(8);
  return frames;
}

test('generated and mutated WebSocket frames are read as ws reads them', () => {
  const endings = new Set();
  for (let run = 0; run < 2000; run++)
    endings.add(compareWithWs(Buffer.concat(run % 2 ? mutate(generate()) : generate()), random));
  for (const ending of [undefined, 'closed 1000', 'closed 1005', 'text', 1002, 1007, 1009])
    assert.ok(endings.has(ending), `No stream ended with ${ending}`);
});

test('every first byte, and every closing code, is judged as ws judges it', () => {
  for (let first = 0; first < 256; first++) {
    for (const length of [0, 1, 126]) {
      const odd = clientFrame(0, bytes(length)).fill(first, 0, 1);
      compareWithWs(odd, random);
      compareWithWs(Buffer.concat([clientFrame(2, 'a', { final: false }), odd]), random);
    }
  }
  for (const from of [990, 2990, 4990])
    for (let code = from; code < from + 30; code++) compareWithWs(clientFrame(8, closePayload(code)), random);
});

test('a message may have as many fragments and bytes as ws allows, and no more', () => {
  const inParts = (count: number, part: Buffer | string) =>
    Buffer.concat([
      clientFrame(2, part, { final: false }),
      ...Array(count - 2).fill(clientFrame(0, part, { final: false })),
      clientFrame(0, part),
    ]);
  assert.equal(compareWithWs(inParts(16_384, ''), random), undefined);
  assert.equal(compareWithWs(inParts(16_385, ''), random), 1008);
  assert.equal(compareWithWs(inParts(70, bytes(1000)), random), undefined);
  assert.equal(compareWithWs(inParts(71, bytes(1000)), random), 1009);
});
