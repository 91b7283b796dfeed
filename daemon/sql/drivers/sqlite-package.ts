import { messageOf } from '../../../protocol/errors.js';
import { usesPnpm } from '../../base/packages.js';
import { SetupError } from '../../base/setup-error.js';
import type { Row } from './driver.js';
import { builtInSqlite } from './node-sqlite.js';
import { findPackage } from './packages.js';

/** The part of better-sqlite3's interface that pomelod uses. */
export interface Handle {
  prepare(text: string): {
    reader: boolean;
    all(params: unknown[]): Row[];
    run(params: unknown[]): { changes: number | bigint; lastInsertRowid: bigint };
  };
  exec(text: string): void;
  close(): void;
}

export type OpenHandle = (path: string, options: Record<string, unknown>) => Handle;

type Package = new (path: string, options: object) => Handle & { defaultSafeIntegers(on: boolean): void };

const NOT_BUILT = /bindings file|NODE_MODULE_VERSION|did not self-register|invalid ELF|better_sqlite3\.node/;

/** npm 12 and pnpm build a package only if the project allows it. Older versions of npm ignore that setting. */
function remedy(isInstalled: boolean): string {
  if (process.versions.bun) return 'run: bun upgrade';
  const allow = 'npm pkg set allowScripts.better-sqlite3=true --json';
  const withNpm = `${allow} && npm ${isInstalled ? 'rebuild better-sqlite3' : 'install better-sqlite3@12'}`;
  const add = 'pnpm add --allow-build=better-sqlite3 better-sqlite3@12';
  const withPnpm = isInstalled ? `${add} && pnpm rebuild better-sqlite3` : add;
  return `use Node 22.13 or later, which has SQLite built in, or run: ${usesPnpm() ? withPnpm : withNpm}`;
}

/** Bun cannot load better-sqlite3, and version 13 crashes Node 20 without a message. */
function usablePackage(): Package | undefined {
  if (process.versions.bun) return undefined;
  if (parseInt(process.versions.node) < 22) {
    const version =
      findPackage<{ version: string }>('better-sqlite3', 'better-sqlite3/package.json')?.version ?? '';
    if (parseInt(version) >= 13)
      throw new SetupError(`better-sqlite3 ${version} needs Node 22; ${remedy(false)}`);
  }
  return findPackage<Package>('better-sqlite3');
}

/** Uses better-sqlite3 if it is installed and built, and otherwise the SQLite that is built into Node or Bun. */
export function chooseSqlite(): OpenHandle {
  const Database = usablePackage();
  if (!Database) {
    const builtIn = builtInSqlite();
    if (!builtIn) throw new SetupError(`The driver is not installed; ${remedy(false)}`);
    return builtIn;
  }
  return (path, options) => {
    try {
      const handle = new Database(path, { ...options, timeout: 0 });
      handle.defaultSafeIntegers(true);
      return handle;
    } catch (error) {
      if (!NOT_BUILT.test(messageOf(error))) throw error;
      const builtIn = builtInSqlite();
      if (!builtIn) throw new SetupError(`The driver is not compiled for this Node; ${remedy(true)}`);
      return builtIn(path, options);
    }
  };
}
