import type { BlockRules, RuleKind } from '../engine.js';
import type { StorageAccess } from './storage.js';

const ADD = `
if redis.call('SCARD', KEYS[1]) < tonumber(ARGV[2]) then redis.call('SADD', KEYS[1], ARGV[1]) end
return redis.call('SISMEMBER', KEYS[1], ARGV[1])`;

const REMOVE = `return redis.call('SREM', KEYS[1], ARGV[1]) + redis.call('SREM', KEYS[2], ARGV[1])`;

/** A set for each kind of rule. */
export class RedisBlockRules implements BlockRules {
  readonly #access: StorageAccess;

  constructor(access: StorageAccess) {
    this.#access = access;
  }

  async add(rule: string, kind: RuleKind, max: number): Promise<boolean> {
    return (await this.#access.requireLink().command('EVAL', [ADD, 1, this.#key(kind), rule, max])) === 1;
  }

  async remove(rule: string): Promise<boolean> {
    return (await this.#access.requireLink().command('EVAL', [REMOVE, 2, ...this.#keys(), rule])) !== 0;
  }

  async all(): Promise<string[]> {
    return this.#access.requireLink().command('SUNION', this.#keys());
  }

  #key(kind: RuleKind): string {
    return `${this.#access.requireLink().keyPrefix}blocked:${kind}`;
  }

  #keys(): string[] {
    return [this.#key('ranges'), this.#key('patterns')];
  }
}
