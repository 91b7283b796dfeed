// A game that lists what its framework has. It runs on pomelo, on pinus, and on pomelod as either.
const { name } = require('./config/framework.json');

const framework = name === 'pinus' ? require('pinus').pinus : require('pomelo');
const app = framework.createApp();
app.set('connectorConfig', {
  connector: framework.connectors.hybridconnector,
  distinctHost: true,
  heartbeat: 30,
  useDict: true,
  useProtobuf: true,
});
if (app.getCurServer().port) app.event.on('start_all', () => process.stdout.write('UP\n'));
app.start();
