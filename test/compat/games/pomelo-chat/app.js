var pomelo = require('pomelo');
var censor = require('./app/censor');
var routing = require('./app/routing');

var app = pomelo.createApp();
app.set('name', 'chat');

app.configure('development', 'gate', function () {
  app.set('connectorConfig', { connector: pomelo.connectors.hybridconnector, distinctHost: true });
});

app.configure('development', 'connector', function () {
  app.set('connectorConfig', {
    connector: pomelo.connectors.hybridconnector,
    distinctHost: true,
    heartbeat: 30,
    useDict: true,
    useProtobuf: true,
    checkClient: function (type) {
      return type !== 'ancient';
    },
    handshake: function (msg, cb) {
      if (msg.user && msg.user.banned) cb(new Error('banned'));
      else cb(null, { server: app.getServerId(), client: msg.sys.type });
    },
  });
  app.set('sessionConfig', { singleSession: true });
  app.set('channelConfig', {
    broadcastFilter: function (session, msg, spared) {
      return session.uid !== spared;
    },
  });
  app.globalBefore(function (msg, session, next) {
    next(msg.route === 'chat.chatHandler.whoAmI' && !session.uid ? new Error('stranger') : null);
  });
  app.set('globalErrorHandler', function (err, msg, resp, session, cb) {
    cb(null, { code: 401, route: msg.route });
  });
});

app.configure('development', 'chat', function () {
  app.load(require('./app/tally'), { first: 100 });
  app.filter(pomelo.filters.serial());
  app.filter(censor(['darn']));
  app.set('errorHandler', function (err, msg, resp, session, cb) {
    cb(err, err.message === 'silence' ? { code: 400, reason: 'Say something' } : resp);
  });
});

app.configure('development', function () {
  app.route('chat', routing.chat);
  app.filter(pomelo.timeout());
});

app.event.on(pomelo.events.START_ALL, function () {
  console.log('UP ' + app.getServerId());
});

app.start();
