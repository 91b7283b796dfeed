// How each kind of server is started.
import { HOST } from './clients/connection.js';
import type { Child } from './harness/child.js';
import { type ChildOptions, type Rig, freePort, projectFile } from './harness/rig.js';

/** Starts a server's processes on loopback, with TLS if `rig.tls` is set, and resolves to the port for clients. */
export type Start = (rig: Rig) => Promise<number>;

export const METRICS = ['--admin', `${HOST}:0`];

async function portOf(child: Child, ready = /^Listening on (\d+)$/): Promise<number> {
  return Number((await child.printed(ready))[1]);
}

const tlsFiles = ({ tls }: Rig) => (tls ? [tls.cert, tls.key] : []);

/** A script that takes the certificate and the key as its arguments, and prints "Listening on PORT". */
export function script(path: string, options?: ChildOptions): Start {
  return (rig) => portOf(rig.node('server', path, tlsFiles(rig), options));
}

/** The folder of the version to run, from the project's root. The app imports the version that it lies in. */
const TODAY = '.';
export const FIRST_RELEASE = 'node_modules/.cache/pomelod/release-fcf4116';

interface Variant extends ChildOptions {
  root?: string;
}

/** The built command, with every option that is not named here at its default. */
function serve(rig: Rig, name: string, flags: string[], { root = TODAY, ...options }: Variant = {}): Child {
  return rig.node(
    name,
    `${root}/dist/daemon/cli/main.js`,
    ['serve', projectFile(`${root}/bench/app.ts`), ...flags],
    options,
  );
}

export function pomelod(flags: string[], variant?: Variant): Start {
  return (rig) => {
    const { tls } = rig;
    const listen = tls ? [`tls://${HOST}:0`, '--cert', tls.cert, '--key', tls.key] : [`tcp://${HOST}:0`];
    const daemon = serve(rig, 'server', [...flags, '--listen', ...listen], variant);
    return portOf(daemon, /"url":"(?:tcp|tls):[^"]*:(\d+)".*"Listening"/);
  };
}

export async function cluster(rig: Rig, variant?: Variant): Promise<number> {
  const port = String(await freePort());
  const redis = rig.spawn('Redis', 'redis-server', ['--bind', HOST, '--port', port, '--save', '']);
  await redis.printed(/Ready to accept/);
  const node = [...METRICS, '--redis', `redis://${HOST}:${port}`];
  await serve(rig, 'backend', [...node, '--role', 'bench', '--listen', 'none'], variant).printed(
    /Joined the cluster/,
  );
  return pomelod([...node, '--role', 'connector'], variant)(rig);
}

/** Its master does none of a client's work, and is not counted. */
export function pinus(variant: 'plain' | 'tuned' | 'protobuf'): Start {
  return async (rig) => {
    const ports = await Promise.all([freePort(), freePort(), freePort()]);
    const args = [variant, ...ports.map(String), ...tlsFiles(rig)];
    await rig
      .node('master', 'bench/peers/pinus.js', ['master', ...args], { counted: false })
      .printed(/^Ready$/);
    await rig.node('server', 'bench/peers/pinus.js', ['frontend', ...args]).printed(/^Ready$/);
    return ports[2];
  };
}
