import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** npm cannot install into a project that pnpm manages. */
export const usesPnpm = () =>
  import.meta.url.includes('/.pnpm/') || existsSync(join(process.cwd(), 'node_modules', '.pnpm'));

export const installCommand = (what: string) => `${usesPnpm() ? 'pnpm add' : 'npm install'} ${what}`;
