import { ProtocolError } from '../errors.js';
import { quote } from '../text.js';
import { type MessageType, compileProtos } from './compile.js';
import { Decoder } from './decoder.js';
import { Encoder } from './encoder.js';
import type { ParsedProtos } from './parse.js';

export interface CodecOptions {
  /** What `encode` goes by, as `parse` returns it. */
  encoderProtos?: ParsedProtos;
  /** What `decode` goes by, as `parse` returns it. */
  decoderProtos?: ParsedProtos;
}

/** Both calls throw a `ProtocolError` that names the route and the field at fault. */
export interface Codec {
  encode(route: string, value: unknown): Uint8Array;
  decode(route: string, bytes: Uint8Array): Record<string, unknown>;
}

/** Throws a `ProtocolError` if a proto has an unknown type or a bad tag. */
export function createCodec({ encoderProtos = {}, decoderProtos = {} }: CodecOptions): Codec {
  const encoding = compileProtos(encoderProtos);
  const decoding = compileProtos(decoderProtos);
  const encoder = new Encoder();
  const decoder = new Decoder();
  return {
    encode: (route, value) => encoder.encode(route, typeOf(encoding, route), value).slice(),
    decode(route, bytes) {
      if (!ArrayBuffer.isView(bytes)) throw new ProtocolError('decode() takes a Uint8Array or a Buffer');
      return decoder.decode(route, typeOf(decoding, route), bytes, 0, bytes.length);
    },
  };
}

function typeOf(types: Map<string, MessageType>, route: string): MessageType {
  const type = types.get(route);
  if (!type) throw new ProtocolError(`There is no proto for the route ${quote(route)}`);
  return type;
}
