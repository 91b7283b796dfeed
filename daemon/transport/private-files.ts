import { type Stats, fstatSync } from 'node:fs';
import { open, realpath, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { openedFiles, realPathOf } from '../config/opened-files.js';

const SECRET_NAME =
  /(\.pem|\.key|\.pfx|\.p12|pomelod\.([^/\\]*\.)?json|servers\.json)(\.(bak|old|orig|save))?([^\w.-]|$)/i;
const DATABASE_NAME = /\.(db3?|sqlite3?|rdb|aof)(-(wal|shm|journal))?$/i;
/** The files of variables, as in `prod.env`. Babylon.js has pictures with this ending, so the content decides. */
const VARIABLES_START = /^\s*(#|(export )?\w+ *=)/;
const SQLITE_COMPANION = /-(wal|shm|journal)$/;
/** How SQLite's files, Redis's snapshots and private keys begin. */
const SECRET_START = /^(SQLite format 3|REDIS\d{4}|-----BEGIN [A-Z ]*PRIVATE KEY)/;
/** How a private key in DER form begins, in hex: a sequence, the version 0 or 1, and a sequence, number or bytes. */
const DER_KEY_START = /^30([0-7].|81..|82....)02010[01](30|02|04)/;
/** The data folders of PostgreSQL and MySQL hold one of these. */
const DATA_FOLDER_MARKS = ['PG_VERSION', 'ibdata1'];

const statOf = (path: string) => stat(path).catch(() => undefined);

function isWithin(folder: string, path: string): boolean {
  const steps = relative(folder, path);
  return steps.split(sep)[0] !== '..' && !isAbsolute(steps);
}

async function startsLikeSecret(path: string): Promise<boolean> {
  const file = await open(path);
  try {
    const { buffer } = await file.read(Buffer.alloc(48), 0, 48, 0);
    const start = buffer.toString('latin1');
    if (path.endsWith('.env') && VARIABLES_START.test(start.replace(/^\xef\xbb\xbf/, ''))) return true;
    return SECRET_START.test(start) || DER_KEY_START.test(buffer.toString('hex'));
  } finally {
    await file.close();
  }
}

const identityOf = ({ dev, ino }: Stats) => `${dev} ${ino}`;

/** A worker's output goes through its parent, to these files. */
export const inheritedOutputFiles = new Set<string>();

/** The files that this process prints to. The log may have the console's token. */
export function outputFiles(): string[] {
  const own = [1, 2].flatMap((fd) => {
    try {
      const output = fstatSync(fd);
      return output.isFile() ? identityOf(output) : [];
    } catch {
      return [];
    }
  });
  return [...own, ...inheritedOutputFiles];
}

/** Node does not list the modules that it has loaded, so esbuild follows the imports. */
async function importsOf(programs: string[]): Promise<string[]> {
  const { build } = await import('esbuild');
  const { metafile } = await build({
    entryPoints: programs.map((path, index) => ({ in: path, out: String(index) })),
    absWorkingDir: process.cwd(),
    outdir: 'unused',
    bundle: true,
    write: false,
    metafile: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
    loader: { '.node': 'empty', '': 'js' },
    logLevel: 'silent',
  });
  return Object.keys(metafile.inputs).map((name) => realPathOf(name.replace(/ with \{.*\}$/, '')));
}

/** Decides which files of the `static` folder belong to the daemon, and not to the pages. */
export class PrivateFiles {
  readonly #root: string;
  readonly #sources = new Set<string>();
  #lastSearch: { programLoads: number; succeeded: Promise<boolean> } | undefined;

  constructor(folder: string) {
    this.#root = realPathOf(folder);
  }

  /** `path` need not exist. */
  async includes(path: string): Promise<boolean> {
    const real = await realpath(path).catch(() => resolve(path));
    const stats = await statOf(real);
    if (!stats || stats.isDirectory()) return false;
    if (!stats.isFile() || outputFiles().includes(identityOf(stats))) return true;
    const names = [resolve(path), real];
    const isListed = (paths: ReadonlySet<string>) => names.some((name) => paths.has(name));
    if (names.some((name) => SECRET_NAME.test(relative(this.#root, name)))) return true;
    if (isListed(openedFiles.of('secret')) || isListed(openedFiles.of('program'))) return true;
    if ((await startsLikeSecret(real)) || (await this.#belongsToDatabase(real))) return true;
    // In a folder that is only for pages, a module or a proto file that the app reads too is shared on purpose.
    if (!this.holdsProject()) return false;
    if (DATABASE_NAME.test(real) || isListed(openedFiles.of('data'))) return true;
    // While the app does not compile, we cannot tell which scripts are its own.
    return (await this.#findSources())
      ? isListed(this.#sources)
      : isListed(this.#sources) || /\.[cm]?tsx?$/.test(real);
  }

  /** Whether the folder is the working folder or holds the app, as with `--static .`. */
  holdsProject(): boolean {
    return [realPathOf('.'), ...openedFiles.of('program')].some((path) => isWithin(this.#root, path));
  }

  async #belongsToDatabase(path: string): Promise<boolean> {
    if (SQLITE_COMPANION.test(path) && (await statOf(path.replace(SQLITE_COMPANION, '')))?.isFile())
      return true;
    for (let folder = dirname(path); isWithin(this.#root, folder); folder = dirname(folder)) {
      for (const mark of DATA_FOLDER_MARKS) if (await statOf(join(folder, mark))) return true;
      if (folder === this.#root) break;
    }
    return false;
  }

  /** Searches once for each load of the app. Resolves to whether that succeeded. */
  #findSources(): Promise<boolean> {
    const { programLoads } = openedFiles;
    if (this.#lastSearch?.programLoads !== programLoads) {
      const succeeded = importsOf([...openedFiles.of('program')]).then(
        (paths) => (paths.forEach((path) => this.#sources.add(path)), true),
        () => false,
      );
      this.#lastSearch = { programLoads, succeeded };
    }
    return this.#lastSearch.succeeded;
  }
}
