// One process of a small pinus game: node pinus-server.cjs master|frontend FOLDER MASTER_PORT RPC_PORT CLIENT_PORT
const fs = require('node:fs');
const path = require('node:path');
require('./loopback.cjs');

const HOST = '127.0.0.1';
const [role, base, ...ports] = process.argv.slice(2);
const [masterPort, port, clientPort] = ports.map(Number);
const frontend = { id: 'game-1', host: HOST, port, clientPort, frontend: true };

function write(name, content) {
  const file = path.join(base, name);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content));
}

if (role === 'master') {
  const move = {
    'required uInt32 seq': 1,
    'message Point': { 'required sInt32 x': 1, 'required double y': 2 },
    'repeated Point path': 2,
    'optional string note': 3,
  };
  write('config/master.json', { production: { id: 'master', host: HOST, port: masterPort } });
  write('config/servers.json', { production: { game: [frontend] } });
  write('config/adminServer.json', [{ type: 'game', token: 'test' }]);
  write('config/log4js.json', {
    appenders: { out: { type: 'console' } },
    categories: { default: { appenders: ['out'], level: 'error' } },
  });
  write('config/dictionary.json', ['onMove']);
  write('config/clientProtos.json', { 'game.main.move': move });
  write('config/serverProtos.json', { 'game.main.move': move, onMove: move });
  write('app/servers/game/handler/main.js', 'exports.default = () => globalThis.gameHandler;');
}

const identity = role === 'master' ? { mode: 'stand-alone' } : { ...frontend, serverType: 'game' };
process.argv = [
  process.argv[0],
  path.join(base, 'app.js'),
  'env=production',
  ...Object.entries(identity).map((pair) => pair.join('=')),
];
process.chdir(base);
require('reflect-metadata');
const { pinus } = require('pinus');

const app = pinus.createApp({ base });
app.set('connectorConfig', {
  connector: pinus.connectors.hybridconnector,
  heartbeat: 1,
  useDict: true,
  useProtobuf: true,
  distinctHost: true,
});

const withoutRoute = (message) => ({ ...message, __route__: undefined });
async function pushTo(session, route, data) {
  const uid = `user-${session.id}`;
  if (!session.uid) await session.abind(uid);
  await app.get('channelService').apushMessageByUids(route, data, [{ uid, sid: session.frontendId }]);
}

globalThis.gameHandler = {
  echo: async (message) => withoutRoute(message),
  async move(message, session) {
    await pushTo(session, 'onMove', withoutRoute(message));
    return withoutRoute(message);
  },
  say: (message, session) => pushTo(session, 'onSay', withoutRoute(message)),
  fail: () => Promise.reject(new Error('Failed on request')),
  async kick(_message, session) {
    app.get('sessionService').kickBySessionId(session.id, 'goodbye', () => undefined);
  },
};
app.start((error) => {
  if (error) throw error;
  process.stdout.write('READY\n');
});
