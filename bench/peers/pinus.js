// One process of a pinus game, whose files the master writes into the working folder.
// pinus.js master|frontend plain|tuned|protobuf MASTER_PORT RPC_PORT CLIENT_PORT [CERT KEY]
import 'reflect-metadata';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Server } from 'node:net';
import { dirname, resolve } from 'node:path';
import { HOST } from './listen.js';

const [role, variant, ...rest] = process.argv.slice(2);
const [masterPort, port, clientPort] = rest.slice(0, 3).map(Number);
const [cert, key] = rest.slice(3).map((path) => readFileSync(path));
const frontend = { id: 'bench-1', host: HOST, port, clientPort, frontend: true };

const MOVE = {
  'required uInt32 uid': 1,
  'required string name': 2,
  'required float x': 3,
  'required float y': 4,
  'required uInt32 hp': 5,
  'required string action': 6,
  'required double ts': 7,
};
const FILES = {
  'config/master.json': { production: { id: 'master', host: HOST, port: masterPort } },
  'config/servers.json': { production: { bench: [frontend] } },
  'config/adminServer.json': [{ type: 'bench', token: 'bench' }],
  'config/log4js.json': {
    appenders: { console: { type: 'console' } },
    categories: { default: { appenders: ['console'], level: 'error' } },
  },
  'config/dictionary.json': ['onTick'],
  'config/clientProtos.json': { 'bench.main.echo': MOVE },
  'config/serverProtos.json': { 'bench.main.echo': MOVE },
  'app/servers/bench/handler/main.js': 'exports.default = (app) => app.get("handler");',
};
for (const [path, content] of role === 'master' ? Object.entries(FILES) : []) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
}

// pinus gives its master and RPC ports no host, and has no option for one.
const { listen } = Server.prototype;
Server.prototype.listen = function (where, ...more) {
  return listen.call(this, where, HOST, ...more.filter((argument) => typeof argument === 'function'));
};

// A process learns who it is from its arguments. A stand-alone master starts no others.
const identity = role === 'master' ? { mode: 'stand-alone' } : { ...frontend, serverType: 'bench' };
const settings = Object.entries({ env: 'production', ...identity }).map((pair) => pair.join('='));
process.argv = [process.execPath, resolve('app.js'), ...settings];

const { pinus } = createRequire(import.meta.url)('pinus');
const app = pinus.createApp({ base: process.cwd() });
app.set('connectorConfig', {
  connector: pinus.connectors.hybridconnector,
  heartbeat: 10,
  setNoDelay: true,
  ssl: cert && { cert, key },
  useDict: variant !== 'plain',
  useProtobuf: variant === 'protobuf',
});
app.set('protobufConfig', { encoderCacheSize: 64 * 1024 });
if (variant !== 'plain')
  app.set('pushSchedulerConfig', { scheduler: pinus.pushSchedulers.buffer, flushInterval: 5 });

const channelOf = (room) => app.get('channelService').getChannel(room, true);
const ignore = () => undefined;
app.set('handler', {
  async echo(move) {
    // pinus adds this key, and deleting it would slow the object down.
    move.__route__ = undefined;
    return move;
  },
  async join({ room }, session) {
    const uid = `user-${session.id}`;
    await session.abind(uid);
    channelOf(room).add(uid, session.frontendId);
    return {};
  },
  async blast({ room, count, payload }) {
    for (let left = count; left > 0; left--) channelOf(room).pushMessage('onTick', payload, {}, ignore);
    return {};
  },
});
app.start((error) => {
  if (error) throw error;
  process.stdout.write('Ready\n');
});
