import { Fit, type Tag, errorOf, tagOf } from './branches.js';
import type { Codec } from './codec.js';
import { hasFields, isOfKind } from './faults.js';
import { type UnionType, familyOf, fieldOf } from './types.js';
import type { StateWriter } from './writer.js';

interface UnionShadow {
  branch: number;
  inner: unknown;
}

export class UnionCodec implements Codec<UnionShadow> {
  readonly #type: UnionType;
  readonly #branches: Codec[];
  readonly #out: StateWriter;
  readonly #tag: Tag | undefined;
  /** For each branch, whether the kind of a value is enough to know that it is of this branch. */
  readonly #isAlone: boolean[];

  constructor(type: UnionType, branches: Codec[], out: StateWriter) {
    this.#type = type;
    this.#branches = branches;
    this.#out = out;
    this.#tag = tagOf(type);
    const families = type.branches.map(familyOf);
    // A constant such as 0.25 must arrive exactly, also beside a number that is rounded.
    if (
      type.branches.some(
        (each) => each.kind === 'enum' && each.values.some((value) => typeof value === 'number'),
      )
    )
      families.push('number');
    this.#isAlone = families.map(
      (family) =>
        family === 'absent' ||
        family === 'enum' ||
        (!families.includes('json') && families.indexOf(family) === families.lastIndexOf(family)),
    );
  }

  make(value: unknown, depth: number): UnionShadow {
    const branch = this.#choose(value, depth);
    return { branch, inner: this.#branches[branch]!.make(value, depth) };
  }

  write({ branch, inner }: UnionShadow): void {
    this.#out.varint(branch);
    this.#branches[branch]!.write(inner);
  }

  same(value: unknown, { branch, inner }: UnionShadow): boolean {
    return (
      this.#branches[branch]!.same(value, inner) &&
      (this.#staysIn(branch, value) || new Fit().branch(this.#type, value, 0) === branch)
    );
  }

  diff(value: unknown, shadow: UnionShadow, depth: number): UnionShadow {
    const out = this.#out;
    const branch = this.#staysIn(shadow.branch, value) ? shadow.branch : this.#choose(value, depth);
    const codec = this.#branches[branch]!;
    if (branch === shadow.branch) {
      const start = out.at;
      out.byte(0);
      shadow.inner = codec.diff(value, shadow.inner, depth);
      if (out.at === start + 1) out.at = start;
      return shadow;
    }
    shadow.branch = branch;
    shadow.inner = codec.make(value, depth);
    out.varint(branch + 1);
    codec.write(shadow.inner);
    return shadow;
  }

  #staysIn(branch: number, value: unknown): boolean {
    if (this.#tag && hasFields(value))
      return this.#tag.branches.get(fieldOf(value, this.#tag.name)) === branch;
    return this.#isAlone[branch]! && isOfKind(this.#type.branches[branch]!, value);
  }

  #choose(value: unknown, depth: number): number {
    const branch = new Fit().branch(this.#type, value, depth);
    if (typeof branch !== 'number') throw errorOf(branch);
    return branch;
  }
}
