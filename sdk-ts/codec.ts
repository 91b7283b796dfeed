import { Dictionary } from '../protocol/dictionary.js';
import { ProtocolError, limitError } from '../protocol/errors.js';
import type { ServerSys } from '../protocol/handshake.js';
import { parseJson } from '../protocol/json.js';
import { FLAG_ERROR, FLAG_ZLIB, type MessageHead, PUSH, encodeMessage } from '../protocol/messages.js';
import { HEADER_BYTES, MAX_BODY_BYTES } from '../protocol/packages.js';
import { type MessageType, compileProtos } from '../protocol/protobuf/compile.js';
import { Decoder } from '../protocol/protobuf/decoder.js';
import { Encoder } from '../protocol/protobuf/encoder.js';
import { readText, utf8 } from '../protocol/text.js';
import type { Platform } from './platform.js';

/** The dictionary and the protos of a handshake, kept so that the next one need not send them again. */
export type Tables = Pick<ServerSys, 'dict' | 'dictVersion' | 'protos'>;

export function mergeTables(cached: Tables, sys: ServerSys): Tables {
  const { dict, dictVersion } = sys.dict || !sys.useDict ? sys : cached;
  return { dict, dictVersion, protos: sys.protos ?? (sys.useProto ? cached.protos : undefined) };
}

/** Turns calls into packages and bodies into values, on the terms of one session. */
export class Codec {
  readonly #platform: Platform;
  readonly #dictionary: Dictionary;
  readonly #clientTypes: Map<string, MessageType>;
  readonly #serverTypes: Map<string, MessageType>;
  readonly #extended: boolean;
  readonly #zlibFrom: number;
  readonly #maxMessageBytes: number;
  readonly #encoder = new Encoder();
  readonly #decoder = new Decoder();

  constructor(platform: Platform, { dict = {}, protos }: Tables, { ext }: ServerSys) {
    this.#platform = platform;
    this.#dictionary = new Dictionary(Object.entries(dict));
    this.#clientTypes = compileProtos(protos?.client ?? {});
    this.#serverTypes = compileProtos(protos?.server ?? {});
    this.#extended = ext !== undefined;
    this.#zlibFrom = ext?.zlib ?? Infinity;
    this.#maxMessageBytes = ext?.maxMessageBytes ?? MAX_BODY_BYTES;
  }

  /** A message that is too large fails here, alone; sent, it would cost the session. */
  encode(type: number, id: number, route: string, params: unknown): Uint8Array {
    const proto = this.#clientTypes.get(route);
    const body = proto ? this.#encoder.encode(route, proto, params) : utf8(JSON.stringify(params) ?? '{}');
    this.#checkSize(body.length);
    const deflated = body.length >= this.#zlibFrom ? this.#platform.deflate(body) : body;
    const smaller = deflated.length < body.length;
    const coded = this.#dictionary.codeOf(route) ?? route;
    const bytes = encodeMessage({
      type,
      id,
      route: coded,
      flags: smaller ? FLAG_ZLIB : 0,
      body: smaller ? deflated : body,
    });
    this.#checkSize(bytes.length - HEADER_BYTES);
    return bytes;
  }

  routeOf({ route }: MessageHead): string {
    const text = typeof route === 'string' ? route : this.#dictionary.routeOf(route);
    if (text === undefined) throw new ProtocolError(`The route code ${route} is not in the dictionary`);
    return text;
  }

  decode(
    { type, flags, bodyStart: start }: MessageHead,
    route: string,
    bytes: Uint8Array,
    end: number,
  ): unknown {
    if (flags & FLAG_ZLIB) {
      bytes = this.#platform.inflate(bytes.subarray(start, end), MAX_BODY_BYTES);
      start = 0;
      end = bytes.length;
    }
    const proto = flags & FLAG_ERROR ? undefined : this.#serverTypes.get(route);
    if (proto) return this.#decoder.decode(route, proto, bytes, start, end);
    if (start === end) return this.#extended && type !== PUSH ? undefined : {};
    return parseJson(readText(bytes, start, end));
  }

  #checkSize(size: number): void {
    const max = this.#maxMessageBytes;
    if (size > max) throw limitError('TOO_LARGE', `The message has ${size} bytes`, 'maxMessageBytes', max);
  }
}
