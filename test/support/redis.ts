import type { TestContext } from 'node:test';
import { Redis } from 'ioredis';
import { tempFolder } from './daemon.js';
import { freePort, startProcess } from './processes.js';

/** A real redis-server on a free loopback port. `flagsFor` gives its flags from the port. */
export async function startRedis(t: TestContext, flagsFor = (port: number) => ['--port', String(port)]) {
  const port = await freePort();
  const folder = tempFolder(t);
  async function launch() {
    const server = startProcess(
      t,
      'redis-server',
      [...flagsFor(port), '--bind', '127.0.0.1', '--dir', folder],
      { cwd: folder },
    );
    await server.whileRunning(server.stdout.find((line) => /Ready to accept|\+monitor/.test(line)));
    return server;
  }
  let server = await launch();
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    get log() {
      return server.stdout;
    },
    signal: (signal: NodeJS.Signals) => server.child.kill(signal),
    async kill() {
      server.child.kill('SIGKILL');
      await server.exited;
    },
    /** It comes back empty, on the same port. */
    async restart() {
      server = await launch();
    },
    async command(name: string, ...args: (string | number)[]) {
      const client = new Redis({ host: '127.0.0.1', port, protocol: 2 });
      return client.call(name, args).finally(() => client.disconnect());
    },
  };
}
