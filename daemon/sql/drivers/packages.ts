import { createRequire } from 'node:module';
import { join } from 'node:path';
import { messageOf } from '../../../protocol/errors.js';
import { installCommand } from '../../base/packages.js';
import { SetupError } from '../../base/setup-error.js';

/** Looks beside pomelod, and then in the working folder, since the command may be installed globally. */
export function findPackage<Exports>(name: string, entry = name): Exports | undefined {
  for (const from of [import.meta.url, join(process.cwd(), 'index.js')]) {
    const require = createRequire(from);
    try {
      require.resolve(name);
    } catch {
      continue;
    }
    try {
      return require(entry) as Exports;
    } catch (error) {
      throw new SetupError(`Cannot load the driver ${name}: ${messageOf(error)}`, { cause: error });
    }
  }
  return undefined;
}

export function loadPackage<Exports>(name: string, range: string, entry = name): Exports {
  const found = findPackage<Exports>(name, entry);
  if (found) return found;
  throw new SetupError(`The driver is not installed; run: ${installCommand(`${name}@${range}`)}`);
}
