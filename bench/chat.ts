// The tests' chat project in pinus's style, built once and run unchanged on pinus and on pomelod.
import { join, relative } from 'node:path';
import {
  LOOPBACK_ONLY,
  argumentsFor,
  buildChat,
  copyChat,
  installPeers,
} from '../test/compat/chat-project.js';
import { type Rig, projectFile } from './harness/rig.js';

const CONNECTOR = 'connector-1';

async function prepare({ folder }: Rig) {
  const { servers, master } = await copyChat('pinus', folder);
  buildChat(folder);
  installPeers(folder, 'bench/peers');
  return { servers, master, port: servers.find(({ id }) => id === CONNECTOR)!.clientPort! };
}

/** All five servers are in the one process that is counted. */
export async function chatOnPomelod(rig: Rig): Promise<number> {
  const { port } = await prepare(rig);
  await rig.node('server', 'dist/daemon/cli/main.js', ['serve', '.', '--env', 'development']).printed(/^UP /);
  return port;
}

/** Only the connector is counted, and the `backend` if one does a part of the work. */
export function chatOnPinus(backend?: string) {
  return async (rig: Rig): Promise<number> => {
    const { servers, master, port } = await prepare(rig);
    const script = relative(projectFile(''), join(rig.folder, 'app.js'));
    const start = (name: string, args: string[]) =>
      rig.node(name, script, args, {
        env: { NODE_OPTIONS: LOOPBACK_ONLY },
        counted: [CONNECTOR, backend].includes(name),
      });
    await start('master', argumentsFor()).printed(new RegExp(`^LISTENING ${master.port}$`));
    await Promise.all(servers.map((server) => start(server.id, argumentsFor(server)).printed(/^UP /)));
    return port;
  };
}
