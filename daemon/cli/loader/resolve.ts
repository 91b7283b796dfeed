import { readFileSync, realpathSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { type TsConfig, findUpwards } from '../../config/tsconfig.js';
import { statOf } from '../../config/user-files.js';
import { OUR_ENTRY_POINTS, TYPESCRIPT_FILE, ourFileOf } from './file-kinds.js';
import { onBehalfOf } from './hooks.js';
import { expectPackages } from './runtime.js';

const RELATIVE = /^\.\.?([\\/]|$)/;
const HAS_SCHEME = /^[a-z][\w+.-]+:/i;
const TYPED_ENDINGS = ['.ts', '.tsx'];
const PLAIN_ENDINGS = ['.js', '.json', '.node', '.jsx'];

/** A package may give other files to the one than to the other. */
export type Way = 'import' | 'require';

export interface Target {
  /** Not set for what is no file, such as a module that is built in. */
  file?: string;
  /** Tells one instance from another, so it keeps the `?query` of an import. */
  url: string;
}

const targetOf = (file: string, query = ''): Target => ({ file, url: pathToFileURL(file).href + query });

export const isPomelodInstalled = (folder: string) =>
  findUpwards(join('node_modules', 'pomelod'), folder) !== undefined;

/** The file that a path means. TypeScript writes `x.js` for `x.ts`, and may leave the ending out. */
function findFile(path: string, importer: string): string | undefined {
  const prefersTypes = TYPESCRIPT_FILE.test(importer);
  const typed = /\.[cm]?jsx?$/.test(path)
    ? [path.replace(/js(x?)$/, 'ts$1'), path.replace(/js$/, 'tsx')]
    : [];
  const endings = prefersTypes ? [...TYPED_ENDINGS, ...PLAIN_ENDINGS] : [...PLAIN_ENDINGS, ...TYPED_ENDINGS];
  const firstFile = (paths: string[]) => paths.find((each) => statOf(each)?.isFile());
  const file =
    firstFile([...(prefersTypes ? typed : []), path, ...typed, ...endings.map((ending) => path + ending)]) ??
    (statOf(join(path, 'package.json')) && findWithRequire(path, importer)) ??
    firstFile(endings.map((ending) => join(path, `index${ending}`)));
  return file && realpathSync(file);
}

/** `require` knows the `main` of a folder, and the endings that a package has registered. */
function findWithRequire(path: string, importer: string): string | undefined {
  try {
    return [createRequire(importer).resolve(path)].find((file) => statOf(file));
  } catch {
    return undefined;
  }
}

/** The paths that `paths` and `baseUrl` give for a name. As in tsc, the longest prefix wins. */
function aliasesOf(name: string, { paths = {}, baseUrl }: TsConfig['options']): string[] {
  const fromBase = baseUrl ? [join(baseUrl, name)] : [];
  if (Object.hasOwn(paths, name)) return [...paths[name]!, ...fromBase];
  const [best] = Object.keys(paths)
    .map((pattern) => pattern.split('*') as [string, string?])
    .filter(
      ([start, end]) => end !== undefined && name.startsWith(start) && name.slice(start.length).endsWith(end),
    )
    .sort(([one], [other]) => other.length - one.length);
  if (!best) return fromBase;
  const middle = name.slice(best[0].length, name.length - best[1]!.length);
  return [...paths[best.join('*')]!.map((path) => path.replace('*', () => middle)), ...fromBase];
}

function notFound(what: 'module' | 'package', specifier: string, way: Way): Error {
  const code = way === 'import' ? 'ERR_MODULE_NOT_FOUND' : 'MODULE_NOT_FOUND';
  return Object.assign(new Error(`Cannot find ${what} '${specifier}'`), { code });
}

/** The URL that `import.meta.resolve` would give in another file. */
function resolveImport(specifier: string, importer: string): string {
  if (!process.versions.bun) return import.meta.resolve(onBehalfOf(pathToFileURL(importer).href, specifier));
  return import.meta.resolve(specifier, importer);
}

/** Whether the runtime has found a package that is in no node_modules, as it does with Yarn's PnP or an alias hook. */
let findsElsewhere = false;

/** Whether the package has a folder where Node looks for it, or is the importer's own. */
function isOnDisk(specifier: string, importer: string): boolean {
  const name = /^(@[^/]*\/)?[^/]*/.exec(specifier)![0];
  const folders = createRequire(importer).resolve.paths(specifier) ?? [];
  if (
    name.startsWith('#') ||
    folders.some((each) => ['', ...PLAIN_ENDINGS].some((ending) => statOf(join(each, name + ending))))
  )
    return true;
  const manifest = findUpwards('package.json', dirname(importer));
  return (
    manifest !== undefined && /"name"\s*:\s*"([^"]*)"/.exec(readFileSync(manifest, 'utf8'))?.[1] === name
  );
}

/**
 * Node remembers until it ends that a package had no package.json. So a reload does not ask it for a package that is
 * not installed yet, and the next reload can load that package.
 */
function resolveInstalled(specifier: string, importer: string, way: Way, isReloading: boolean): string {
  if (process.versions.bun) return resolvePackage(specifier, importer, way);
  const isUsual = findsElsewhere || isOnDisk(specifier, importer);
  if (!isUsual && isReloading) throw notFound(way === 'import' ? 'package' : 'module', specifier, way);
  const url = resolvePackage(specifier, importer, way);
  if (!isUsual) findsElsewhere = true;
  return url;
}

function resolvePackage(specifier: string, importer: string, way: Way): string {
  // Where there is no node_modules, Bun would download any package of that name and run it.
  if (process.versions.bun && !specifier.startsWith('#') && !findUpwards('node_modules', dirname(importer)))
    throw notFound(way === 'import' ? 'package' : 'module', specifier, way);
  const byImport = () => resolveImport(specifier, importer);
  const byRequire = () => {
    const found = createRequire(importer).resolve(specifier);
    return isAbsolute(found) ? pathToFileURL(found).href : found;
  };
  const [first, second] = way === 'import' ? [byImport, byRequire] : [byRequire, byImport];
  try {
    return first();
  } catch (error) {
    // TypeScript writes `import` for both ways, and a package may offer only one of them.
    try {
      return second();
    } catch {
      throw error;
    }
  }
}

/** Finds what a file means by a specifier. Throws if there is no such thing. */
export function resolveTarget(
  specifier: string,
  importer: string,
  way: Way,
  options: TsConfig['options'],
  isReloading = false,
): Target {
  // With node:module or a URL such as data:, the app can load packages without asking us.
  if (/^(node:)?module$|^(?!node:|file:)[a-z][\w+.-]+:/i.test(specifier)) expectPackages();
  if (isBuiltin(specifier) || (HAS_SCHEME.test(specifier) && !specifier.startsWith('file:')))
    return { url: specifier };
  if (OUR_ENTRY_POINTS.test(specifier)) {
    // An app in a folder with no node_modules gets the copy of pomelod that runs it.
    if (!isPomelodInstalled(dirname(importer))) return targetOf(ourFileOf(specifier));
    const found = createRequire(importer).resolve(specifier);
    return isAbsolute(found) ? targetOf(found) : { url: found };
  }
  let url: string;
  if (RELATIVE.test(specifier) || isAbsolute(specifier)) {
    const path = resolve(dirname(importer), specifier) + (/(^|[\\/])\.{0,2}$/.test(specifier) ? '/' : '');
    const file = findFile(path, importer) ?? findWithRequire(path, importer);
    if (file) return targetOf(file);
    if (way === 'require') throw notFound('module', specifier, way);
    // An import names a URL, which may have escapes and a query.
    url = new URL(specifier, pathToFileURL(importer)).href;
  } else if (specifier.startsWith('file:')) url = specifier;
  else {
    for (const path of aliasesOf(specifier, options)) {
      const file = findFile(path, importer);
      if (file) return targetOf(file);
    }
    expectPackages();
    url = resolveInstalled(specifier, importer, way, isReloading);
    if (!url.startsWith('file:')) return { url };
  }
  const path = fileURLToPath(url);
  const file = statOf(path)?.isFile() ? realpathSync(path) : findFile(path, importer);
  if (!file) throw notFound('module', specifier, way);
  const { search, hash } = new URL(url);
  return targetOf(file, search + hash);
}

/** Like Node's `import.meta.resolve`, this also gives the URL of a folder, or of a file that does not exist. */
export function resolveUrl(specifier: string, importer: string, options: TsConfig['options']): string {
  if (isBuiltin(specifier)) return import.meta.resolve(specifier);
  if (!RELATIVE.test(specifier) && !specifier.startsWith('/'))
    return resolveTarget(specifier, importer, 'import', options).url;
  const url = new URL(specifier, pathToFileURL(importer));
  const file = statOf(fileURLToPath(url)) ? undefined : findFile(fileURLToPath(url), importer);
  return file ? pathToFileURL(file).href : url.href;
}
