import { createHash } from 'node:crypto';
import { deflateSync } from 'node:zlib';
import { type BodyCodecs, encodeBody } from '../../protocol/bodies.js';
import { bytesAsText } from '../../protocol/bytes.js';
import { Dictionary } from '../../protocol/dictionary.js';
import type { RpcError } from '../../protocol/errors.js';
import type { GoogleTables, ProtoTables, ServerSys } from '../../protocol/handshake.js';
import { isObject } from '../../protocol/json.js';
import { FLAG_ERROR, FLAG_JSON, FLAG_ZLIB, RESPONSE } from '../../protocol/messages.js';
import { HEADER_BYTES, checkBodyLength } from '../../protocol/packages.js';
import { type MessageType, compileProtos } from '../../protocol/protobuf/compile.js';
import type { ParsedProtos } from '../../protocol/protobuf/parse.js';
import { writeCesu8 } from '../../protocol/text.js';
import { readValue } from '../../protocol/values.js';
import { readJson } from './body-reading.js';
import { ChunkText } from './chunk-text.js';
import { createCodecs } from './dialect-codecs.js';
import { errorByFields, errorForPitaya, partialEncoder } from './dialect-errors.js';
import {
  type ByteString,
  type Frame,
  type ReplyTo,
  byteString,
  pushFrame,
  replyFrame,
  textBytes,
  utf8Bytes,
} from './frames.js';
import type { JsonReader, JsonWriter } from './json/compiled-json.js';
import type { Push } from './push.js';
import type { ValueForms } from './value-forms.js';

/** All that makes a dialect, as plain data, so that it can follow a session to another node. */
export interface DialectSpec {
  /** The client sent `sys.ext`. */
  extended: boolean;
  errorFlag: boolean;
  /** The client reads response protos and pinus's types. */
  allProtos: boolean;
  /** The client reads the exact forms that are derived from schemas. */
  exact?: boolean;
  /** The client reads marked bytes in JSON, and raw bytes in exact forms. */
  bytes?: boolean;
  /** For a Lua client, which cannot tell bytes from text: the routes that take bytes. */
  byteRoutes?: string[];
  /** Bodies of this size or more are compressed. It is not set if zlib was not agreed. */
  zlibFrom?: number;
  cesu8: boolean;
  /** What to do with a JSON body that is not an object, if the client may fail on one. */
  nonObjects?: 'wrap' | 'warn';
  /** The heartbeat interval in milliseconds, for a stock client on a port that has its own. */
  heartbeat?: number;
  heartbeatTimeout?: number;
  codes?: Record<string, number>;
  clientProtos: ParsedProtos;
  serverProtos: ParsedProtos;
  channels?: string[];
  google?: GoogleTables;
  /** The descriptors of pomelo's decodeIO plugin. A stock client that uses `google` without them is pitaya's or nano's. */
  decodeIO?: { client: object; server: object };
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

/** How one kind of client reads and writes messages. A session keeps its dialect for life. */
export class Dialect {
  readonly traits: DialectSpec;
  /** A hash of the traits, which is the same on every node. */
  readonly key: string;
  readonly dictionary: Dictionary | undefined;
  readonly #client: BodyCodecs;
  readonly #server: BodyCodecs;
  readonly #protos: ProtoTables;
  readonly #dictVersion: string;
  readonly #chunkText = new ChunkText();
  readonly #forms: ValueForms;
  #serverTypes: Map<string, MessageType> | undefined;

  constructor(traits: DialectSpec, forms: ValueForms) {
    const { clientProtos: client, serverProtos: server, channels, google, decodeIO, extended } = traits;
    const tables = { client, server, channels, google, bytes: traits.byteRoutes };
    this.#forms = forms;
    this.traits = traits;
    this.key = versionOf(traits);
    this.dictionary = traits.codes && new Dictionary(Object.entries(traits.codes));
    ({ client: this.#client, server: this.#server } = createCodecs(tables, traits.cesu8));
    this.#protos = {
      ...(extended ? tables : { client, server, ...decodeIO }),
      version: versionOf(tables),
    } as ProtoTables;
    this.#dictVersion = versionOf(traits.codes ?? null);
  }

  /** Returns the dictionary and the protos for a handshake, without those that the client has cached. */
  tables({ dictVersion, protoVersion }: CachedVersions): ServerSys {
    const { dictionary } = this;
    const sys: ServerSys = this.#isPitaya ? { serializer: 'protobuf' } : {};
    if (dictionary) sys.useDict = true;
    if (dictionary && dictVersion !== this.#dictVersion) {
      sys.dict = sys.routeToCode = dictionary.routeToCode();
      sys.codeToRoute = dictionary.codeToRoute();
      sys.dictVersion = this.#dictVersion;
    }
    if (!this.#client.isEmpty || !this.#server.isEmpty || this.traits.byteRoutes) sys.useProto = true;
    // pomelo's browser client goes on with its cached protos unless they are replaced, even by empty ones.
    if ((sys.useProto || protoVersion) && protoVersion !== this.#protos.version) sys.protos = this.#protos;
    return sys;
  }

  /** Returns the `user` of a handshake's answer, which a client reads as it reads a body. */
  welcome(value: unknown): unknown {
    const { nonObjects } = this.traits;
    if (nonObjects === undefined || value === undefined || (isObject(value) && !ArrayBuffer.isView(value)))
      return value;
    if (nonObjects === 'wrap') return { value };
    this.#forms.warnOfNonObject('welcome');
    return value;
  }

  /** The result keeps nothing of `bytes`, so the caller may use them again. */
  readBody(
    route: string,
    flags: number,
    bytes: Buffer,
    start: number,
    end: number,
    reader?: JsonReader,
  ): unknown {
    const codec = flags & FLAG_JSON ? undefined : this.#client.for(route);
    if (codec) return codec.decode(route, bytes, start, end);
    const params =
      start === end
        ? {}
        : (reader?.read(bytes, start, end) ??
          readJson(bytes, start, end, this.#chunkText.read(bytes, start, end)));
    return this.#forms.readParams(route, params);
  }

  /** Encodes a response or a stream item. Throws if the value cannot be carried, or does not fit the app's `written` protos. */
  replyFrame(
    type: number,
    to: ReplyTo,
    route: string,
    value: unknown,
    written: BodyCodecs,
    writer?: JsonWriter,
  ): Frame {
    const codec = this.#server.for(route);
    const frame =
      writer && !codec && !written.for(route) ? this.#compiledReply(type, to, value, writer) : undefined;
    if (frame !== undefined) return frame;
    const bytes = codec && encodeBody(codec, route, codec.exact ? value : (value ?? {}));
    const body = bytes ? byteString(bytes) : this.#replyJson(route, value, written);
    return this.#replyWith((type << 1) | (codec && !bytes ? FLAG_JSON : 0), to, body);
  }

  /** Encodes the response that ends a stream. */
  endFrame(to: ReplyTo): Frame {
    return replyFrame(RESPONSE << 1, to, '');
  }

  errorFrame(to: ReplyTo, route: string, error: RpcError): Frame {
    const json = () => this.#jsonBytes(this.#forms.write(route, error.toJSON())!);
    if (this.traits.errorFlag) return replyFrame((RESPONSE << 1) | FLAG_ERROR, to, json());
    if (this.#isPitaya) return replyFrame((RESPONSE << 1) | FLAG_ERROR, to, errorForPitaya(error));
    const codec = this.#server.for(route);
    if (!codec) return replyFrame(RESPONSE << 1, to, json());
    const type = (this.#serverTypes ??= compileProtos(this.traits.serverProtos)).get(route);
    const encode = type
      ? partialEncoder(type, this.traits.cesu8)
      : (part: object) => codec.encode(route, part);
    return replyFrame(RESPONSE << 1, to, errorByFields(error, encode));
  }

  pushFrame({ route, json }: Push): Frame {
    const codec = this.#server.for(route);
    const bytes = codec && encodeBody(codec, route, readValue(json));
    const body = bytes ? byteString(bytes) : this.#jsonBytes(this.#asBody(route, json));
    const deflated = this.#deflate(body);
    const flags = (deflated ? FLAG_ZLIB : 0) | (codec && !bytes ? FLAG_JSON : 0);
    return pushFrame(flags, this.dictionary?.codeOf(route) ?? this.#routeBytes(route), deflated ?? body);
  }

  get #isPitaya(): boolean {
    const { google, decodeIO, extended } = this.traits;
    return google !== undefined && !decodeIO && !extended;
  }

  #replyWith(flag: number, to: ReplyTo, body: ByteString): Frame {
    const deflated = this.#deflate(body);
    return replyFrame(flag | (deflated ? FLAG_ZLIB : 0), to, deflated ?? body);
  }

  #compiledReply(type: number, to: ReplyTo, value: unknown, writer: JsonWriter): Frame | undefined {
    const { extended, nonObjects, zlibFrom } = this.traits;
    if (typeof value !== 'object' || value === null || (nonObjects && Array.isArray(value))) return undefined;
    const frame = writer.replyFrame(type << 1, to, value, !extended);
    if (frame === undefined || zlibFrom === undefined || frame.length < zlibFrom) return frame;
    return this.#replyWith(type << 1, to, frame.slice(HEADER_BYTES + 1 + to.idBytes));
  }

  #replyJson(route: string, value: unknown, protos: BodyCodecs): ByteString {
    const json = this.#forms.write(route, value, protos.for(route));
    if (this.traits.extended) return json === undefined ? '' : this.#jsonBytes(json);
    return json === undefined || value === null ? '{}' : this.#jsonBytes(this.#asBody(route, json));
  }

  #asBody(route: string, json: string): string {
    const { nonObjects } = this.traits;
    // Bytes look like an object here, and become text for a stock client.
    if (nonObjects === undefined || bytesAsText(json).startsWith('{')) return json;
    if (nonObjects === 'wrap') return `{"value":${json}}`;
    this.#forms.warnOfNonObject(route);
    return json;
  }

  #jsonBytes(marked: string): ByteString {
    const json = this.traits.bytes ? marked : bytesAsText(marked);
    if (Buffer.byteLength(json) === json.length) return json;
    // pomelo's browser client misreads 4-byte UTF-8, while every client reads escapes.
    return utf8Bytes(this.traits.extended ? json : json.replace(SURROGATE, escapeUnit));
  }

  #routeBytes(route: string): ByteString {
    if (!this.traits.cesu8) return textBytes(route);
    const bytes = Buffer.allocUnsafe(route.length * 3);
    return bytes.toString('latin1', 0, writeCesu8(route, bytes, 0));
  }

  /** Returns `undefined` if compression is not agreed, or does not make the body smaller. */
  #deflate(body: ByteString): ByteString | undefined {
    if (body.length < (this.traits.zlibFrom ?? Infinity)) return undefined;
    checkBodyLength(body.length);
    // Level 1 takes a fifth of the default's time, for a fifth more bytes.
    const deflated = deflateSync(Buffer.from(body, 'latin1'), { level: 1 });
    return deflated.length < body.length ? deflated.toString('latin1') : undefined;
  }
}
