import type { TestContext } from 'node:test';
import { tempFolder } from './daemon.js';
import { ROOT, freePort, startProcess } from './processes.js';

/** A real pinus server with the dictionary, protobuf and 1 s heartbeats; its routes are in pinus-server.cjs. */
export async function startPinus(t: TestContext): Promise<{ port: number }> {
  const ports = await Promise.all([freePort(), freePort(), freePort()]);
  const folder = tempFolder(t);
  for (const role of ['master', 'frontend']) {
    const server = startProcess(t, process.execPath, [
      `${ROOT}test/peers/pinus-server.cjs`,
      role,
      folder,
      ...ports.map(String),
    ]);
    await server.whileRunning(server.stdout.find((line) => line === 'READY'));
  }
  return { port: ports[2] };
}
