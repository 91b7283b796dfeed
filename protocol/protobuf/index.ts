export { type Codec, type CodecOptions, createCodec } from './codec.js';
export { type ParsedProtos, type Protos, parse } from './parse.js';
export { ProtocolError } from '../errors.js';
