import { createRequire } from 'node:module';

/** Loads a package of bench/peers. The caller states its type, so that the type check needs none installed. */
export function requirePeer<Exports>(name: string): Exports {
  return createRequire(new URL('../peers/', import.meta.url))(name) as Exports;
}
