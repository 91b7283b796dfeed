import { createHash } from 'node:crypto';
import { deflateSync, inflateSync } from 'node:zlib';
import { Dictionary } from '../../protocol/dictionary.js';
import { ProtocolError, type RpcError, limitError } from '../../protocol/errors.js';
import type { ServerSys } from '../../protocol/handshake.js';
import { checkJsonDepth, mapsAsPairs, parseJson } from '../../protocol/json.js';
import { FLAG_ERROR, FLAG_ZLIB, RESPONSE } from '../../protocol/messages.js';
import { checkBodyLength } from '../../protocol/packages.js';
import { type MessageType, compileProtos } from '../../protocol/protobuf/compile.js';
import { Decoder } from '../../protocol/protobuf/decoder.js';
import { Encoder } from '../../protocol/protobuf/encoder.js';
import type { ParsedProtos } from '../../protocol/protobuf/parse.js';
import { mendPairs, writeCesu8 } from '../../protocol/text.js';
import {
  type ByteString,
  type Frame,
  type ReplyTo,
  byteString,
  pushFrame,
  replyFrame,
  textBytes,
} from './frames.js';
import type { Push } from './push.js';

/** All that makes a dialect, as plain data, so that it can follow a session to another node. */
export interface DialectSpec {
  /** The client sent `sys.ext`. */
  extended: boolean;
  errorFlag: boolean;
  /** The client reads response protos and pinus's types. */
  allProtos: boolean;
  /** The body size from which to compress; not set if zlib was not agreed. */
  zlibFrom?: number;
  cesu8: boolean;
  codes?: Record<string, number>;
  clientProtos: ParsedProtos;
  serverProtos: ParsedProtos;
}

/** What a client says it has cached. */
export interface CachedVersions {
  dictVersion?: unknown;
  protoVersion?: unknown;
}

const SURROGATE = /[\ud800-\udfff]/g;
const escapeUnit = (unit: string) => `\\u${unit.charCodeAt(0).toString(16)}`;
export const versionOf = (value: unknown) =>
  createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 22);

export function readBufferText(bytes: Buffer, start: number, end: number): string {
  return mendPairs(bytes.toString('utf8', start, end), bytes, start, end);
}

export function readJson(bytes: Buffer, start: number, end: number): unknown {
  checkJsonDepth(bytes, start, end);
  return parseJson(readBufferText(bytes, start, end));
}

export function inflate(body: Buffer, maxMessageBytes: number): Buffer {
  try {
    return inflateSync(body, { maxOutputLength: maxMessageBytes });
  } catch (error) {
    if (!(error instanceof RangeError)) throw new ProtocolError('The body is not valid zlib');
    throw limitError('TOO_LARGE', 'The message inflates too far', 'maxMessageBytes', maxMessageBytes);
  }
}

/** How one kind of client reads and writes messages. A session keeps its dialect for life. */
export class Dialect {
  /** Its place in each push's cache of frames. */
  readonly index: number;
  readonly traits: DialectSpec;
  /** The same on every node that has this dialect. */
  readonly key: string;
  readonly dictionary: Dictionary | undefined;
  /** The app's server protos, also those that this client does not get. */
  readonly #appTypes: ReadonlyMap<string, MessageType>;
  readonly #clientTypes: Map<string, MessageType>;
  readonly #serverTypes: Map<string, MessageType>;
  readonly #encoder: Encoder;
  readonly #decoder = new Decoder();
  readonly #dictVersion: string;
  readonly #protoVersion: string;

  constructor(index: number, traits: DialectSpec, appTypes: ReadonlyMap<string, MessageType>) {
    this.key = versionOf(traits);
    this.dictionary = traits.codes && new Dictionary(Object.entries(traits.codes));
    this.#appTypes = appTypes;
    this.index = index;
    this.traits = traits;
    this.#clientTypes = compileProtos(traits.clientProtos);
    this.#serverTypes = compileProtos(traits.serverProtos);
    this.#encoder = new Encoder({ cesu8: traits.cesu8 });
    this.#dictVersion = versionOf(traits.codes ?? null);
    this.#protoVersion = versionOf([traits.clientProtos, traits.serverProtos]);
  }

  /** The dictionary and the protos for a handshake, less what the client has cached. */
  tables({ dictVersion, protoVersion }: CachedVersions): ServerSys {
    const { dictionary } = this;
    const { clientProtos, serverProtos } = this.traits;
    const sys: ServerSys = {};
    if (dictionary) sys.useDict = true;
    if (dictionary && dictVersion !== this.#dictVersion) {
      sys.dict = sys.routeToCode = dictionary.routeToCode();
      sys.codeToRoute = dictionary.codeToRoute();
      sys.dictVersion = this.#dictVersion;
    }
    if (this.#clientTypes.size + this.#serverTypes.size > 0) sys.useProto = true;
    // pomelo's browser client goes on with its cached protos unless they are replaced, even by empty ones.
    if ((sys.useProto || protoVersion) && protoVersion !== this.#protoVersion) {
      sys.protos = { client: clientProtos, server: serverProtos, version: this.#protoVersion };
    }
    return sys;
  }

  readBody(route: string, bytes: Buffer, start: number, end: number): unknown {
    const type = this.#clientTypes.size > 0 ? this.#clientTypes.get(route) : undefined;
    if (type) return this.#decoder.decode(route, type, bytes, start, end);
    return start === end ? {} : readJson(bytes, start, end);
  }

  /** A response or a stream item. Throws if the value cannot be carried. */
  replyFrame(type: number, to: ReplyTo, route: string, value: unknown): Frame {
    const body = this.#replyBody(route, value);
    const deflated = this.#deflate(body);
    return replyFrame((type << 1) | (deflated ? FLAG_ZLIB : 0), to, deflated ?? body);
  }

  /** The response that ends a stream. */
  endFrame(to: ReplyTo): Frame {
    return replyFrame(RESPONSE << 1, to, '');
  }

  errorFrame(to: ReplyTo, route: string, error: RpcError): Frame {
    if (this.traits.errorFlag)
      return replyFrame((RESPONSE << 1) | FLAG_ERROR, to, this.#jsonBytes(JSON.stringify(error)));
    const type = this.#serverTypes.get(route);
    return replyFrame(
      RESPONSE << 1,
      to,
      type ? this.#errorAsProto(route, type, error) : this.#jsonBytes(JSON.stringify(error)),
    );
  }

  pushFrame({ route, json }: Push): Frame {
    const type = this.#serverTypes.get(route);
    const body = type
      ? byteString(this.#encoder.encode(route, type, JSON.parse(json)))
      : this.#jsonBytes(json);
    const deflated = this.#deflate(body);
    return pushFrame(
      deflated ? FLAG_ZLIB : 0,
      this.dictionary?.codeOf(route) ?? this.#routeBytes(route),
      deflated ?? body,
    );
  }

  #replyBody(route: string, value: unknown): ByteString {
    const { extended } = this.traits;
    const declared =
      this.#appTypes.size + this.#serverTypes.size > 0
        ? (this.#serverTypes.get(route) ?? this.#appTypes.get(route))
        : undefined;
    if (declared) {
      // Encoded even for a client that gets JSON, so that a wrong reply fails alike for all.
      const bytes = this.#encoder.encode(route, declared, value ?? {});
      return this.#serverTypes.has(route)
        ? byteString(bytes)
        : this.#jsonBytes(JSON.stringify(value ?? {}, mapsAsPairs));
    }
    const json = JSON.stringify(value) as string | undefined;
    if (extended) return json === undefined ? '' : textBytes(json);
    return json === undefined || value === null ? '{}' : this.#jsonBytes(json);
  }

  /** A stock client reads every response by its route's proto, so it gets those parts of an error that fit. */
  #errorAsProto(route: string, type: MessageType, error: RpcError): ByteString {
    const encoder = new Encoder({ cesu8: this.traits.cesu8, partial: true });
    const fields = Object.entries(error.toJSON()).map(([name, value]: [string, unknown]) => {
      try {
        return byteString(encoder.encode(route, type, { [name]: value }));
      } catch {
        return '';
      }
    });
    return fields.join('');
  }

  /** pomelo's browser client misreads 4-byte UTF-8, while every client reads escapes. */
  #jsonBytes(json: string): ByteString {
    if (Buffer.byteLength(json) === json.length) return json;
    return textBytes(this.traits.extended ? json : json.replace(SURROGATE, escapeUnit));
  }

  #routeBytes(route: string): ByteString {
    if (!this.traits.cesu8) return textBytes(route);
    const bytes = Buffer.allocUnsafe(route.length * 3);
    return bytes.toString('latin1', 0, writeCesu8(route, bytes, 0));
  }

  /** Gives nothing where compression is not agreed or does not pay. */
  #deflate(body: ByteString): ByteString | undefined {
    if (body.length < (this.traits.zlibFrom ?? Infinity)) return undefined;
    checkBodyLength(body.length);
    // Level 1 takes a fifth of the default's time, for a fifth more bytes.
    const deflated = deflateSync(Buffer.from(body, 'latin1'), { level: 1 });
    return deflated.length < body.length ? deflated.toString('latin1') : undefined;
  }
}
