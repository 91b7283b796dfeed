import type { BlockRules, RuleKind } from './engine.js';

export class MemoryBlockRules implements BlockRules {
  readonly #sets = { ranges: new Set<string>(), patterns: new Set<string>() };

  add(rule: string, kind: RuleKind, max: number): Promise<boolean> {
    const set = this.#sets[kind];
    if (set.size < max) set.add(rule);
    return Promise.resolve(set.has(rule));
  }

  remove(rule: string): Promise<boolean> {
    return Promise.resolve(Object.values(this.#sets).some((set) => set.delete(rule)));
  }

  all(): Promise<string[]> {
    return Promise.resolve(Object.values(this.#sets).flatMap((set) => [...set]));
  }
}
