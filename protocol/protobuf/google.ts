import type { Field, Root, Type } from 'protobufjs/light.js';
import type { BodyCodec, CodecMap } from '../bodies.js';
import { ProtocolError, messageOf } from '../errors.js';
import { MAX_DEPTH, getOwn, isObject } from '../json.js';
import { quote } from '../text.js';
import { FieldError, explain, within } from './field-error.js';

const INTEGER_RANGES: Readonly<Record<string, [bigint, bigint]>> = {
  int32: [-(2n ** 31n), 2n ** 31n],
  uint32: [0n, 2n ** 32n],
  int64: [-(2n ** 63n), 2n ** 63n],
  uint64: [0n, 2n ** 64n],
};
const BASE64 = /^[\w+/-]*={0,2}$/;

const rangeOf = ({ type }: Field) =>
  getOwn(INTEGER_RANGES, type.replace(/^sint|^sfixed/, 'int').replace(/^fixed/, 'uint'));
const messageOfField = ({ resolvedType }: Field) =>
  resolvedType && 'fieldsArray' in resolvedType ? resolvedType : undefined;

/** protobufjs turns a wrong value into zero or an empty string without a word, so each is checked first. */
function checkMessage(type: Type, value: unknown, depth: number): void {
  if (!isObject(value)) throw new FieldError('must be an object');
  if (depth > MAX_DEPTH) throw new FieldError(`nests over ${MAX_DEPTH} deep`);
  for (const field of type.fieldsArray) {
    const item = getOwn(value, field.name) ?? undefined;
    try {
      if (item === undefined && field.required) throw new FieldError('is required');
      if (item !== undefined) checkField(field, item, depth);
    } catch (error) {
      throw within(error, field.name);
    }
  }
}

function checkField(field: Field, value: unknown, depth: number): void {
  if (!field.repeated && !field.map) return checkValue(field, value, depth);
  if (field.map ? !isObject(value) || value instanceof Map : !Array.isArray(value)) {
    throw new FieldError(field.map ? 'must be a plain object' : 'must be an array');
  }
  for (const [key, item] of Object.entries(value as object)) {
    try {
      checkValue(field, item, depth);
    } catch (error) {
      throw within(error, key);
    }
  }
}

function checkValue(field: Field, value: unknown, depth: number): void {
  const { type, resolvedType } = field;
  const expect = (holds: boolean, what: string) => {
    if (!holds) throw new FieldError(`must be ${what}`);
  };
  const range = rangeOf(field);
  if (resolvedType && 'fieldsArray' in resolvedType) checkMessage(resolvedType, value, depth + 1);
  else if (resolvedType) {
    const { values } = resolvedType;
    expect(
      Number.isInteger(value) || (typeof value === 'string' && Object.hasOwn(values, value)),
      `a number or one of ${Object.keys(values).join(', ')}`,
    );
  } else if (range) {
    const whole = Number.isSafeInteger(value) || (typeof value === 'string' && /^-?\d{1,20}$/.test(value));
    expect(
      whole && BigInt(value as string) >= range[0] && BigInt(value as string) < range[1],
      `a whole number that fits ${type}`,
    );
  } else if (type === 'bool') expect(typeof value === 'boolean', 'true or false');
  else if (type === 'string') expect(typeof value === 'string', 'a string');
  else if (type === 'bytes') expect(typeof value === 'string' && BASE64.test(value), 'base64 text');
  else expect(typeof value === 'number', 'a number');
}

/** Gives a decoded message what the same value has as JSON: proto3 leaves zeros out, and 64 bits came as text. */
function complete(type: Type, message: Record<string, unknown>): Record<string, unknown> {
  for (const field of type.fieldsArray) {
    const nested = messageOfField(field);
    const convert = (item: unknown) => {
      if (nested) return complete(nested, item as Record<string, unknown>);
      return rangeOf(field) && Number.isSafeInteger(Number(item)) ? Number(item) : item;
    };
    const value = getOwn(message, field.name);
    if (field.repeated) message[field.name] = ((value ?? []) as unknown[]).map(convert);
    else if (field.map)
      message[field.name] = Object.fromEntries(
        Object.entries(value ?? {}).map(([key, item]) => [key, convert(item)]),
      );
    else if (value !== undefined) message[field.name] = convert(value);
    else if (!field.hasPresence && !nested)
      message[field.name] = field.type === 'bool' ? false : /^(string|bytes)$/.test(field.type) ? '' : 0;
  }
  return message;
}

function codecFor(type: Type): BodyCodec {
  return {
    exact: false,
    encode(route, value) {
      try {
        checkMessage(type, value, 1);
      } catch (error) {
        throw explain(error, 'encode', route);
      }
      return type.encode(type.fromObject(value as object)).finish();
    },
    decode(route, bytes, start, end) {
      try {
        return complete(
          type,
          type.toObject(type.decode(bytes.subarray(start, end)), { longs: String, bytes: String }),
        );
      } catch (error) {
        throw new ProtocolError(`Cannot decode ${quote(route)} as ${type.name}: ${messageOf(error)}`);
      }
    },
  };
}

/** `types` names each route's message. Values are plain JSON: 64-bit integers past 2^53 are text, and bytes are base64. */
export function googleCodecs(root: Root, types: Readonly<Record<string, string>>): CodecMap {
  return new Map(Object.entries(types).map(([route, name]) => [route, codecFor(root.lookupType(name))]));
}
