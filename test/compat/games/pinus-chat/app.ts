import 'reflect-metadata';
import { events, pinus } from 'pinus';
import { Censor } from './app/censor';
import { routeChat } from './app/routing';
import { Tally } from './app/tally';

const app = pinus.createApp();
app.set('name', 'chat');

app.configure('development', 'gate', () => {
  app.set('connectorConfig', { connector: pinus.connectors.hybridconnector, distinctHost: true });
});

app.configure('development', 'connector', () => {
  app.set('connectorConfig', {
    connector: pinus.connectors.hybridconnector,
    distinctHost: true,
    setNoDelay: true,
    heartbeat: 30,
    useDict: true,
    useProtobuf: true,
    checkClient: (type: string) => type !== 'ancient',
    handshake(msg, cb) {
      if (msg.user?.banned) cb(new Error('banned'));
      else cb(null, { server: app.getServerId(), client: msg.sys.type });
    },
  });
  app.set('sessionConfig', { singleSession: true });
  app.set('channelConfig', { broadcastFilter: (session, _msg, spared) => session.uid !== spared });
  app.globalBefore((route, _msg, session, next) =>
    next(route.method === 'whoAmI' && !session.uid ? new Error('stranger') : null),
  );
  app.set('globalErrorHandler', (_err, msg, _resp, _session, cb) =>
    cb(null, { code: 401, route: msg.route }),
  );
});

app.configure('development', 'chat', () => {
  app.use({ name: 'tallies', components: [Tally] }, { first: 100 });
  app.filter(new pinus.filters.serial());
  app.filter(new Censor(['darn']));
  app.set('errorHandler', (err, _msg, resp, _session, cb) =>
    cb(err, err.message === 'silence' ? { code: 400, reason: 'Say something' } : (err.body ?? resp)),
  );
});

app.configure('development', () => {
  // pinus drops calls beyond this many while it connects to a server.
  app.set('proxyConfig', { pendingSize: 10_000 });
  app.route('chat', routeChat);
  app.filter(new pinus.filters.timeout());
});

app.event.on(events.START_ALL, () => console.log(`UP ${app.getServerId()}`));

app.start();
