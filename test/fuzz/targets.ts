import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { deflateSync } from 'node:zlib';
import { ProtocolError, createCodec, parse } from 'pomelod/protobuf';
import { inflate, readBufferText, readJson } from '../../daemon/encoding/body-reading.js';
import { readHello } from '../../daemon/encoding/hello.js';
import { RpcError } from '../../protocol/errors.js';
import { FLAG_ZLIB, encodeMessage, readMessageHead } from '../../protocol/messages.js';
import { readText } from '../../protocol/text.js';
import { readAnswer, readKick } from '../../sdk-ts/handshake.js';
import { replicaTarget } from '../state/fuzz-target.js';
import { readPackages } from '../support/packages.js';
import { webSocketTarget } from '../support/websocket-frames.js';
import { jsonTarget } from './json-agreement.js';

const vectors = JSON.parse(readFileSync(new URL('../vectors/pomelo-vectors.json', import.meta.url), 'utf8'));
const hexOf = (...groups: string[]) =>
  groups.flatMap((group) => vectors[group].flatMap(({ hex }) => (hex ? Buffer.from(hex, 'hex') : [])));
const json = (...values: unknown[]) => values.map((value) => Buffer.from(JSON.stringify(value)));
const protos = parse(vectors.protos);
const codec = createCodec({ encoderProtos: protos, decoderProtos: protos });

const isRefusal = (error: unknown) => error instanceof ProtocolError || error instanceof RpcError;

/** The result, or the refusal's message. Anything else that is thrown is a finding. */
function outcomeOf<Value>(parser: () => Value): Value | string {
  try {
    return parser();
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return (error as Error).message;
  }
}

export interface Target {
  /** Valid inputs to start mutating from. */
  seeds: Buffer[];
  /** Returns whether the input was accepted, and throws on a finding. */
  run(input: Buffer, random: () => number): boolean;
}

export const TARGETS: Record<string, Target> = {
  frame: {
    seeds: hexOf('packages', 'streams', 'frames'),
    run(input, random) {
      const cut = Math.floor(random() * input.length);
      const whole = outcomeOf(() => readPackages([input], 200));
      assert.deepEqual(
        outcomeOf(() => readPackages([input.subarray(0, cut), input.subarray(cut)], 200)),
        whole,
      );
      return typeof whole !== 'string';
    },
  },

  message: {
    seeds: [
      ...hexOf('messages'),
      Buffer.from(
        encodeMessage({
          type: 1,
          flags: FLAG_ZLIB,
          route: 1,
          body: deflateSync(`[${'0,'.repeat(400)}"😀"]`),
        }).subarray(4),
      ),
    ],
    run(input) {
      // Bytes on either side show a read that strays out of bounds.
      const padded = Buffer.concat([Buffer.of(0x22), input, Buffer.of(0x01, 0x22, 0x7d)]);
      const head = outcomeOf(() => readMessageHead(input, 0, input.length, readText));
      const inside = outcomeOf(() => readMessageHead(padded, 1, input.length + 1, readBufferText));
      if (typeof head === 'string') assert.equal(inside, head);
      else assert.deepEqual(inside, { ...head, bodyStart: head.bodyStart + 1 });
      if (typeof head === 'string') return false;
      const body =
        head.flags & FLAG_ZLIB
          ? outcomeOf(() => inflate(input.subarray(head.bodyStart), 1000))
          : input.subarray(head.bodyStart);
      if (typeof body === 'string') return false;
      assert.ok(body.length <= Math.max(input.length, 1000));
      return typeof outcomeOf(() => [readJson(body, 0, body.length)]) !== 'string';
    },
  },

  handshake: {
    seeds: json(
      { sys: { type: 'js-websocket', version: '0.0.1', rsa: {}, protoVersion: 0 }, user: { token: 't0' } },
      { sys: { ext: { errors: true, zlib: true, resume: { token: 'a.b', received: 3, attempt: 1 } } } },
      { code: 500, error: 'UNAUTHORIZED', message: 'no', reconnect: false },
      { reason: 'kick', error: 'KICKED', reconnect: true, retryAfter: 10 },
    ),
    run(input) {
      for (const read of [readAnswer, readKick]) outcomeOf(() => read(input, 0, input.length));
      const hello = outcomeOf(() => readHello(input, 0, input.length));
      if (typeof hello === 'string') return false;
      const claim = hello.sys.ext?.resume;
      if (typeof claim === 'object')
        assert.ok(typeof claim.token === 'string' && claim.received >= 0 && claim.attempt >= 1);
      return true;
    },
  },

  protobuf: {
    seeds: hexOf('protobuf', 'protobufDecode'),
    run(input) {
      const decoded = Object.keys(protos).flatMap((route) => {
        const value = outcomeOf(() => codec.decode(route, input));
        return typeof value === 'string' ? [] : { route, value };
      });
      for (const { route, value } of decoded) {
        // Decoding checks no required field and keeps empty lists, so the first encoding may refuse or differ.
        const once = outcomeOf(() => codec.encode(route, value));
        if (typeof once === 'string') assert.match(once, /is required/);
        else assert.deepEqual(codec.encode(route, codec.decode(route, once)), once);
      }
      return decoded.length > 0;
    },
  },

  json: jsonTarget,

  webSocket: webSocketTarget,

  replica: replicaTarget,

  protos: {
    seeds: json(
      ...Object.entries(protos)
        .filter(([route]) => !route.startsWith('message'))
        .map(([route, proto]) => ({ [route]: proto, 'message Vec': protos['message Vec'] })),
    ),
    run(input) {
      const tables = outcomeOf(() => [readJson(input, 0, input.length)]);
      return (
        typeof tables !== 'string' &&
        typeof outcomeOf(() => createCodec({ decoderProtos: tables[0] })) !== 'string'
      );
    },
  },
};
