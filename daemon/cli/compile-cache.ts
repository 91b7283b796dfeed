import { fileURLToPath } from 'node:url';

// An import of these would load all their lazy parts too.
const { statSync } = process.getBuiltinModule('node:fs');
/** Node has these from version 22.10. */
const cache = process.getBuiltinModule('node:module') as {
  enableCompileCache?: (folder: string) => unknown;
  flushCompileCache?: () => void;
};

const inPackage = (path: string) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

/**
 * Lets Node keep the code that it compiles for the next start. Node's own choice of folder is one that all users can
 * write to, so the cache is in our package. Only the package's owner uses it, or root would leave files there that the
 * owner cannot remove.
 */
export function useCompileCache(): void {
  if (process.versions.bun || !cache.enableCompileCache) return;
  if (process.getuid && statSync(inPackage('package.json')).uid !== process.getuid()) return;
  cache.enableCompileCache(inPackage('node_modules/.cache/pomelod/compiled'));
}

/** Node would write the cache only at an orderly exit. */
export const saveCompileCache = () => cache.flushCompileCache?.();
