import type { Bag } from '../callbacks.js';
import type { FolderKind } from './folders.js';

export type Class = new () => Bag;

interface Instances {
  get(type: Class): Bag | undefined;
  unbind(type: Class): void;
}

interface ContainerOptions {
  fallback?: boolean;
  fallbackOnErrors?: boolean;
}

/** The classes that pinus's decorators mark as handlers, remotes or crons, and their instances. */
export class Container {
  readonly #kinds = new WeakMap<object, FolderKind>();
  readonly #instances = new WeakMap<Class, Bag>();
  #theirs: Instances | undefined;
  #options: ContainerOptions = {};

  /** Makes each class once, without arguments. */
  readonly ours: Instances = {
    get: (type) => {
      if (!this.#instances.has(type)) this.#instances.set(type, new type());
      return this.#instances.get(type);
    },
    unbind: (type) => void this.#instances.delete(type),
  };

  /** Whether the game has given a container of its own. */
  get isTheirs(): boolean {
    return this.#theirs !== undefined;
  }

  use(theirs: Instances, options?: ContainerOptions | null): void {
    this.#theirs = theirs;
    this.#options = options ?? {};
  }

  mark(type: Class, kind: FolderKind): void {
    this.#kinds.set(type, kind);
  }

  /** As in pinus, a class inherits the mark of its base class. */
  kindOf(type: unknown): FolderKind | undefined {
    if (typeof type !== 'function') return undefined;
    return this.#kinds.get(type) ?? this.kindOf(Object.getPrototypeOf(type));
  }

  get(type: Class): Bag {
    const instance = this.#askTheirs(
      (theirs) => theirs.get(type) ?? (this.#options.fallback ? undefined : null),
    );
    return (instance === undefined ? this.ours.get(type) : instance)!;
  }

  remove(type: Class): void {
    this.#askTheirs((theirs) => theirs.unbind(type));
    this.ours.unbind(type);
  }

  #askTheirs<Result>(ask: (theirs: Instances) => Result): Result | undefined {
    try {
      return this.#theirs && ask(this.#theirs);
    } catch (error) {
      if (this.#options.fallbackOnErrors) return undefined;
      throw error;
    }
  }
}
