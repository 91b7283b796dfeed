// One game lists all that the real framework gives it, and then looks for the same names on pomelod.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type TestContext, test } from 'node:test';
import { pino } from 'pino';
import { Game } from '../../daemon/compat/game.js';
import { readProject } from '../../daemon/compat/project.js';
import { folderWith } from '../support/command.js';
import { ON_BUN, ROOT, freePort, startProcess } from '../support/processes.js';
import { connectStock } from '../support/stock.js';
import { type Framework, LOOPBACK_ONLY, argumentsFor, installPeers } from './chat-project.js';

const TYPES = ['front', 'back'];
const host = '127.0.0.1';

/** What games use most. Of these objects, only the listed names may be stand-ins that throw. */
const MAY_THROW = {
  app: 'init afterStart clusterSeq',
  session: '',
  channel: '',
  'app.settings': '',
  'session.__session__': 'send sendBatch',
  __session__: '',
  __backendSession__: '',
  __channel__: 'start channelRemote',
  __connection__: 'increaseConnectionCount decreaseConnectionCount',
  __dictionary__: 'start',
  filters: '',
  rpcFilters: '',
  logger: '_log parseCallStack',
  logging: 'appenders layouts',
  'lib/util/utils': 'ping checkPort loadCluster',
  'lib/util/pathUtil': 'getSysRemotePath',
  'lib/util/constants': '',
};

function innerFilesOf(name: Framework): string[] {
  const lib = `${ROOT}test/peers/node_modules/${name}/${name === 'pinus' ? 'dist/' : ''}lib`;
  const files = readdirSync(lib, { recursive: true, encoding: 'utf8' }).filter((file) =>
    file.endsWith('.js'),
  );
  return files.map((file) => `lib/${file.slice(0, -3)}`);
}

function copySurvey(t: TestContext, config: Record<string, unknown>): string {
  const files = Object.entries(config).map(([name, content]) => [
    `config/${name}.json`,
    JSON.stringify(content),
  ]);
  const folder = folderWith(t, Object.fromEntries(files));
  cpSync(`${ROOT}test/compat/games/survey`, folder, { recursive: true });
  return folder;
}

async function survey(t: TestContext, name: Framework, folder: string, url: string) {
  const client = await connectStock(t, 'pomelo-nodejsclient-websocket', url);
  const found = {};
  for (const type of TYPES) {
    assert.deepEqual(await client.request(`${type}.main.survey`, { files: innerFilesOf(name) }), {
      code: 200,
    });
    found[type] = JSON.parse(readFileSync(join(folder, `${type}.json`), 'utf8'));
  }
  client.disconnect();
  return found;
}

async function onTheRealThing(t: TestContext, name: Framework) {
  const ports = new Set<number>();
  while (ports.size < 4) ports.add(await freePort());
  const [masterPort, frontPort, clientPort, backPort] = ports;
  const servers = {
    front: [{ id: 'front-1', host, port: frontPort, clientPort, frontend: true }],
    back: [{ id: 'back-1', host, port: backPort }],
  };
  const folder = copySurvey(t, {
    ...{ framework: { name }, wanted: {}, servers, master: { id: 'master-1', host, port: masterPort } },
    adminServer: TYPES.map((type) => ({ type, token: 'test' })),
    adminUser: [],
  });
  writeFileSync(
    join(folder, 'config/log4js.json'),
    readFileSync(`${ROOT}test/compat/games/${name}-chat/config/log4js.json`),
  );
  installPeers(folder);
  const start = (server?: object) =>
    startProcess(
      t,
      process.execPath,
      ['--require=reflect-metadata', join(folder, 'app.js'), ...argumentsFor(server)],
      {
        cwd: folder,
        env: { NODE_OPTIONS: LOOPBACK_ONLY },
      },
    );
  const master = start();
  await master.whileRunning(master.stdout.find((line) => line === `LISTENING ${masterPort}`));
  const [front, back] = TYPES.map((serverType) => start({ ...servers[serverType][0], serverType }));
  await back.whileRunning(front.whileRunning(front.stdout.find((line) => line === 'UP')));
  return survey(t, name, folder, `ws://${host}:${clientPort}`);
}

/** The framework is not installed here. */
async function onPomelod(t: TestContext, name: Framework, wanted: object) {
  const servers = {
    front: [{ id: 'front-1', host, clientPort: 0, frontend: true }],
    back: [{ id: 'back-1' }],
  };
  const folder = copySurvey(t, { framework: { name }, wanted, servers, master: { id: 'master-1' } });
  const game = new Game(readProject(folder, 'development'), {
    logger: pino({ level: 'silent' }),
    maxLoopLag: 0,
  });
  await game.start();
  return survey(t, name, folder, game.urlsOf('front-1')[0]).finally(() => game.close());
}

/** Says what is wrong with one name on pomelod, if anything is. */
function faultOf(subject: string, name: string, theirs, ours): string | undefined {
  if (theirs.error) return `the framework itself throws: ${theirs.error}`;
  if (ours.error) {
    if (MAY_THROW[subject]?.split(' ').includes(name) === false)
      return `must work, but throws: ${ours.error}`;
    const names = [name, subject, subject.split('/').at(-1)!].map((each) => each.toLowerCase());
    const isNamed = names.some((each) => ours.error.toLowerCase().includes(each));
    return isNamed && /pomelod does not have/.test(ours.error)
      ? undefined
      : `throws without its name: ${ours.error}`;
  }
  if (theirs.type === 'undefined' || (theirs.type === 'null' && ours.type !== 'undefined')) return undefined;
  if (ours.type !== theirs.type) return `is ${ours.type}, not ${theirs.type}`;
  const isTable = typeof theirs.value === 'object';
  // An enum of TypeScript also leads from each number back to its name.
  const values = isTable ? Object.entries(theirs.value).filter(([key]) => !/^\d+$/.test(key)) : [];
  const differs = isTable
    ? values.some(([key, value]) => ours.value[key] !== value)
    : ours.value !== theirs.value;
  return differs ? `is ${JSON.stringify(ours.value)}, not ${JSON.stringify(theirs.value)}` : undefined;
}

for (const name of ['pomelo', 'pinus'] as Framework[]) {
  const skip = ON_BUN && 'The real frameworks run on Node';
  test(`each name that ${name} has works, or throws an error that names it`, { skip }, async (t) => {
    const theirs = await onTheRealThing(t, name);
    const ours = await onPomelod(t, name, theirs);
    const faults = [];
    let compared = 0;
    for (const type of TYPES) {
      for (const [subject, members] of Object.entries(theirs[type])) {
        for (const [member, found] of Object.entries(members)) {
          const fault = faultOf(subject, member, found, ours[type][subject][member]);
          if (fault) faults.push(`${type}: ${subject} ${member} ${fault}`);
          compared++;
        }
      }
    }
    assert.deepEqual(faults, []);
    assert.ok(compared > 700, `only ${compared} names were compared`);
    t.diagnostic(`${compared} names`);
  });
}
