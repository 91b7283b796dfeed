import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { FrameReader } from '../../daemon/transport/websocket/frame-reader.js';

// By its path, since Bun has a `ws` of its own.
const Receiver = createRequire(import.meta.url)('../../node_modules/ws/lib/receiver.js');

const MAX_PAYLOAD = 70_000;

/** A client's frame. `lengthBytes` may be more than the length needs. */
export function clientFrame(
  opcode: number,
  payload: Uint8Array | string = '',
  { final = true, mask = [0x9d, 0x02, 0xe7, 0x51], lengthBytes = 0 } = {},
): Buffer {
  const bytes = Buffer.from(payload);
  const size = Math.max(lengthBytes, bytes.length < 126 ? 0 : bytes.length < 0x10000 ? 2 : 8);
  const length = Buffer.alloc(8);
  length.writeUInt32BE(bytes.length, 4);
  const head = [(final ? 0x80 : 0) | opcode, 0x80 | { 0: bytes.length, 2: 126, 8: 127 }[size]];
  return Buffer.concat([
    Buffer.from([...head, ...length.subarray(8 - size), ...mask]),
    bytes.map((byte, at) => byte ^ mask[at % 4]),
  ]);
}

export const closePayload = (code: number, reason: Uint8Array | string = '') =>
  Buffer.concat([Buffer.from([code >> 8, code & 0xff]), Buffer.from(reason)]);

function readWithOurs(chunks: Buffer[]) {
  const seen = { messages: [], pings: [], ending: undefined };
  let parts = [];
  const reader = new FrameReader({
    maxPayloadBytes: MAX_PAYLOAD,
    onData(bytes, start, end, endsMessage) {
      parts.push(Buffer.from(bytes.subarray(start, end)));
      if (!endsMessage) return;
      seen.messages.push(Buffer.concat(parts));
      parts = [];
    },
    onPing: (payload) => seen.pings.push(Buffer.from(payload)),
    onEnd({ kind, code }) {
      seen.ending = { closed: `closed ${code ?? 1005}`, broken: code, oversized: 1009, text: 'text' }[kind];
    },
  });
  for (const chunk of chunks) {
    const lent = Buffer.from(chunk);
    reader.push(lent);
    // The next read of any socket does this.
    lent.fill(0xaa);
  }
  return seen;
}

function readWithWs(stream: Buffer) {
  const seen = { messages: [], pings: [], ending: undefined };
  const receiver = new Receiver({ isServer: true, maxPayload: MAX_PAYLOAD, maxFragments: 16 * 1024 });
  // We refuse text at its first frame, where ws would wait for the whole message.
  const readHead = receiver.getInfo;
  receiver.getInfo = (done) => {
    const mayStartText = receiver._bufferedBytes >= 2;
    const { haveLength } = receiver;
    let isSound = true;
    receiver.haveLength = (next) => receiver._opcode === 1 || haveLength.call(receiver, next);
    readHead.call(receiver, (error) => ((isSound = false), done(error)));
    receiver.haveLength = haveLength;
    if (!mayStartText || !isSound || receiver._opcode !== 1) return;
    seen.ending = 'text';
    receiver._loop = false;
  };
  receiver.on('message', (data) => seen.messages.push(data));
  receiver.on('ping', (data) => seen.pings.push(data));
  receiver.on('conclude', (code) => (seen.ending = `closed ${code}`));
  receiver._write(Buffer.from(stream), undefined, (error) => {
    const code =
      error && Object.getOwnPropertySymbols(error).find((key) => key.description === 'status-code');
    if (code) seen.ending = error[code];
  });
  return seen;
}

/** Throws unless our reader, given the stream in pieces, sees what ws sees. Returns how the stream ended, if it did. */
export function compareWithWs(stream: Buffer, random: () => number) {
  const cuts = Array.from({ length: Math.floor(random() ** 2 * 12) }, () =>
    Math.floor(random() ** 2 * stream.length),
  ).sort((a, b) => a - b);
  const ours = readWithOurs([0, ...cuts].map((start, at) => stream.subarray(start, cuts[at])));
  assert.deepEqual(ours, readWithWs(stream));
  return ours.ending;
}

export const webSocketTarget = {
  seeds: [
    Buffer.concat([clientFrame(2, 'one'), clientFrame(9, 'ping'), clientFrame(2, 'x'.repeat(130))]),
    Buffer.concat([clientFrame(2, 'a', { final: false }), clientFrame(10), clientFrame(0, 'bcdefg')]),
    Buffer.concat([clientFrame(2, 'long', { lengthBytes: 8 }), clientFrame(8, closePayload(1000, '再见'))]),
  ],
  run: (input: Buffer, random: () => number) => typeof compareWithWs(input, random) !== 'number',
};
