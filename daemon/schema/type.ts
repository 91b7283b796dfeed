// The `Type` that users import: TypeBox's builders and types, with our additions.
import { Type as TypeBox } from '#typebox';

export type * from 'typebox';
export { Codec, Decode, Encode, Refine } from './spreadable-builders.js';
export { Call, Exclude, Extract, Instantiate, Module, NonNullable } from './watched-builders.js';
// prettier-ignore
export {
  Any, Array, BigInt, Boolean, Bytes, Cyclic, Enum, Evaluate, Integer, Interface, Intersect, KeyOf, Literal,
  Map, Null, Number, Object, Omit, Partial, Pick, Record, Ref, Required, String, TemplateLiteral, Tuple,
  Union, Unknown,
} from './state-builders.js';

// prettier-ignore
export const {
  Capitalize, Conditional, Constructor, ConstructorParameters, DecodeBuilder, Dependent, EncodeBuilder,
  Extends, ExtendsResult, Function, Generic, Identifier, Immutable, Index, Infer, InstanceType, IsAny,
  IsArray, IsBigInt, IsBoolean, IsCall, IsCodec, IsConstructor, IsCyclic, IsDependent, IsEnum, IsEnumValue,
  IsFunction, IsGeneric, IsIdentifier, IsImmutable, IsInfer, IsInteger, IsIntersect, IsKind, IsLiteral,
  IsNever, IsNull, IsNumber, IsObject, IsOptional, IsParameter, IsReadonly, IsRecord, IsRef, IsRefine, IsRest,
  IsSchema, IsString, IsSymbol, IsTemplateLiteral, IsThis, IsTuple, IsUndefined, IsUnion, IsUnknown, IsUnsafe,
  IsVoid, Lowercase, Mapped, Never, Optional, Parameter, Parameters, Readonly, ReadonlyObject, ReadonlyType,
  RecordKey, RecordPattern, RecordValue, Rest, ReturnType, Script, Symbol, This, Uncapitalize, Undefined,
  Unsafe, Uppercase, Void, With,
} = TypeBox;
