// Copies of the chat projects on free ports, and the command lines that run them on the real frameworks.
import { cpSync, readFileSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { ROOT, freePort } from '../support/processes.js';

export type Framework = 'pomelo' | 'pinus';

export const installPeers = (folder: string) =>
  symlinkSync(`${ROOT}test/peers/node_modules`, join(folder, 'node_modules'));

/** Resolves to its servers. */
export async function copyChat(framework: Framework, folder: string) {
  cpSync(`${ROOT}test/compat/games/${framework}-chat`, folder, { recursive: true });
  const files = ['servers', 'master'].map((name) => join(folder, `config/${name}.json`));
  const [byEnv, master] = files.map((file) => JSON.parse(readFileSync(file, 'utf8')));
  const servers = [...Object.values(byEnv.development).flat(), master.development];
  const places = servers.flatMap((server) =>
    ['port', 'clientPort'].filter((key) => key in server).map((key) => [server, key]),
  );
  // All at once, so that no two are the same.
  await Promise.all(places.map(async ([server, key]) => (server[key] = await freePort())));
  [byEnv, master].forEach((content, index) => writeFileSync(files[index], JSON.stringify(content)));
  return Object.entries(byEnv.development).flatMap(([serverType, list]) =>
    list.map((each) => ({ ...each, serverType })),
  );
}

/** Builds the TypeScript in place, as pinus needs it. */
export function buildChat(folder: string): void {
  const sources = [
    'app.ts',
    ...readdirSync(join(folder, 'app'), { recursive: true }).map((name) => `app/${name}`),
  ];
  for (const file of sources.filter((name) => name.endsWith('.ts')).map((name) => join(folder, name))) {
    const { code } = transformSync(readFileSync(file, 'utf8'), {
      loader: 'ts',
      format: 'cjs',
      target: 'node20',
    });
    writeFileSync(file.replace(/ts$/, 'js'), code);
    rmSync(file);
  }
}

/** Node's arguments for one server, or for a master that starts none itself. */
export function argumentsFor(folder: string, server: object = { mode: 'stand-alone' }): string[] {
  const pairs = Object.entries({ env: 'development', ...server }).map((pair) => pair.join('='));
  return ['--require', `${ROOT}test/peers/loopback.cjs`, join(folder, 'app.js'), ...pairs];
}
