import { END } from '../../../protocol/state/layout.js';
import type { Codec } from './codec.js';
import { ListCodec } from './list-codec.js';
import { objectCodec } from './object-codec.js';
import { RecordCodec } from './record-codec.js';
import { BytesCodec, CountCodec, JsonCodec, PlainCodec, enumCodec } from './scalar-codecs.js';
import type { RecordType, StateType } from './types.js';
import { UnionCodec } from './union-codec.js';
import { StateWriter } from './writer.js';

export interface Encoders {
  readonly out: StateWriter;
  readonly state: Codec;
  readonly players: RecordCodec;
  /** For the fields of a player of which its owner sees more than the others. */
  readonly own: Codec | undefined;
  readonly views: readonly RecordCodec[];
}

/** Stands for a codec that is not complete yet, because its type contains itself. */
const later = (find: () => Codec): Codec => ({
  make: (value, depth) => find().make(value, depth),
  write: (shadow) => find().write(shadow),
  same: (value, shadow) => find().same(value, shadow),
  diff: (value, shadow, depth) => find().diff(value, shadow, depth),
});

/** A record with a view leaves only its end among the shared bytes. */
const placeOfView = (out: StateWriter): Codec => ({
  make: () => undefined,
  write: () => out.byte(END),
  same: () => true,
  diff: () => undefined,
});

export function encodersOf(
  state: StateType,
  player: StateType,
  own: StateType | undefined,
  views: readonly { type: RecordType }[],
): Encoders {
  const out = new StateWriter();
  const codecs = new Map<StateType, Codec>();
  const recordCodec = (type: RecordType) => new RecordCodec(type, codecOf(type.item), out);

  function build(type: StateType): Codec {
    switch (type.kind) {
      case 'absent':
        return new PlainCodec(type, () => undefined);
      case 'boolean':
        return new PlainCodec<boolean>(type, (value) => out.byte(value ? 1 : 0));
      case 'text':
        return new PlainCodec<string>(type, (value) => out.text(value));
      case 'enum':
        return enumCodec(type, out);
      case 'integer':
      case 'number':
        if (type.kind === 'integer' || type.step) return new CountCodec(type, out);
        return new PlainCodec<number>(type, (value) => out.exactNumber(value));
      case 'bytes':
        return new BytesCodec(out);
      case 'json':
        return new JsonCodec(out);
      case 'object':
      case 'tuple':
        return objectCodec(
          type,
          type.fields.map((field) => codecOf(field.type)),
          out,
        );
      case 'list':
        return new ListCodec(type, type.head.map(codecOf), codecOf(type.item), out);
      case 'record':
        return type.hasView ? placeOfView(out) : recordCodec(type);
      case 'union':
        return new UnionCodec(type, type.branches.map(codecOf), out);
    }
  }

  function codecOf(type: StateType): Codec {
    if (!codecs.has(type)) {
      let codec: Codec | undefined = undefined;
      codecs.set(
        type,
        later(() => codec!),
      );
      codecs.set(type, (codec = build(type)));
    }
    return codecs.get(type)!;
  }

  return {
    out,
    state: codecOf(state),
    players: recordCodec({ kind: 'record', item: player }),
    own: own && codecOf(own),
    views: views.map(({ type }) => recordCodec(type)),
  };
}
