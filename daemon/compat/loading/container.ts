import type { Bag } from '../callbacks.js';
import type { FolderKind } from './folders.js';

type Class = new () => Bag;

interface ContainerOptions {
  fallback?: boolean;
  fallbackOnErrors?: boolean;
}

/** The classes that pinus's decorators mark as handlers, remotes or crons, and their instances. */
export class Container {
  readonly #kinds = new WeakMap<object, FolderKind>();
  readonly #instances = new WeakMap<Class, Bag>();
  #theirs: (ContainerOptions & { get(type: Class): Bag | undefined }) | undefined;

  /** The names that pinus exports for all this. */
  get exports(): Bag {
    const marker = (kind: FolderKind) => () => (type: Class) => void this.#kinds.set(type, kind);
    return {
      handler: marker('handler'),
      remoter: marker('remote'),
      cronner: marker('cron'),
      getFromContainer: (type: Class) => this.get(type),
      isUseContainer: () => this.#theirs !== undefined,
      useContainer: (container: { get(type: Class): Bag | undefined }, options?: ContainerOptions) => {
        this.#theirs = { ...options, get: (type) => container.get(type) };
      },
    };
  }

  markedIn(exported: Bag | undefined, kind: FolderKind): Class[] {
    return Object.values(exported ?? {}).filter(
      (value) => this.#kinds.get(value as Class) === kind,
    ) as Class[];
  }

  get(type: Class): Bag {
    const theirs = this.#theirs;
    try {
      const instance = theirs?.get(type);
      if (instance || (theirs && !theirs.fallback)) return instance!;
    } catch (error) {
      if (!theirs?.fallbackOnErrors) throw error;
    }
    if (!this.#instances.has(type)) this.#instances.set(type, new type());
    return this.#instances.get(type)!;
  }
}
