// The framework's own components, as games reach them through `app.components`.
import { createHash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { type Codec, createCodec } from '../../../protocol/protobuf/codec.js';
import { parse } from '../../../protocol/protobuf/parse.js';
import type { Bag, Callback } from '../callbacks.js';
import { PUSH_INSTEAD, withInnerParts } from '../packages/inner-parts.js';
import type { Connector } from '../sessions/connector.js';
import type { FrontendSession } from '../sessions/session.js';
import { protosOf, protosPathOf, usesDictionary } from '../wire-tables.js';
import type { CronEntry } from './crons.js';
import type { Message } from './dispatcher.js';
import type { GameServer } from './game-server.js';

/** pomelod starts and stops its parts itself. */
const STEPS = 'start afterStart stop';
const CONNECTOR_STEPS =
  'doSend hostFilter bindEvents handleMessage handleMessageAsync doHandleMessage getSession onSessionClose checkServerType verifyMessage';

const hashOf = (text: string) => createHash('sha256').update(text).digest('base64');

function component(name: string, members: object, methods = '', objects?: string): object {
  return withInnerParts(Object.assign(members, { name }), name, {
    methods: `${STEPS} ${methods}`.trim(),
    objects,
  });
}

function serverComponent(server: GameServer): object {
  const { app } = server;
  const handlers = {
    handle: (message: Message, session: object, done: Callback) =>
      server.dispatcher.handle(message, session, done),
    globalHandle: (message: Message, session: FrontendSession, done: Callback) =>
      server.dispatcher.globalHandle(message, session, done),
  };
  const inner = {
    ...{ ...handlers, app, opts: server.config('serverConfig') },
    handlerService: withInnerParts({ app, handlerMap: server.handlerMap }, 'handlerService', {
      methods: 'handle getHandler',
    }),
    addCrons: (crons: CronEntry[]) => app.addCrons(crons),
    removeCrons: (crons: CronEntry[]) => app.removeCrons(crons),
    loadCrons: (_isReload?: boolean, dropsAdded?: boolean) => server.crons?.reload(Boolean(dropsAdded)),
    /** It is 1 while the server takes messages. */
    get state() {
      return server.dispatcher ? 1 : 0;
    },
  };
  Object.setPrototypeOf(inner, EventEmitter.prototype);
  withInnerParts(inner, '__server__.server', {
    methods: STEPS,
    objects: 'globalFilterService filterService cronHandlers crons jobs',
  });
  return component('__server__', { ...handlers, server: inner });
}

/** Its tables are filled at the start, since all handlers must be loaded first. */
function dictionaryComponent({ app, dictionary }: GameServer): object {
  const getVersion = () => hashOf(JSON.stringify(dictionary.dict));
  return component('__dictionary__', {
    ...{ ...dictionary, app, userDicPath: null, getVersion },
    getDict: () => dictionary.dict,
    getAbbrs: () => dictionary.abbrs,
    get version() {
      return getVersion();
    },
  });
}

/** Nothing is read until a game asks for it. */
function protobufComponent(server: GameServer): object {
  let protos:
    { client: ReturnType<typeof parse>; server: ReturnType<typeof parse>; version: string } | undefined;
  let codec: Codec | undefined;
  function getProtos() {
    if (protos) return protos;
    const written = protosOf(server);
    const version = hashOf(JSON.stringify(written));
    return (protos = { client: parse(written.client), server: parse(written.server), version });
  }
  const getCodec = () =>
    (codec ??= createCodec({ encoderProtos: getProtos().server, decoderProtos: getProtos().client }));
  const encode2Bytes = (route: string, value: unknown) => getCodec().encode(route, value);
  const members = {
    ...{ app: server.app, watchers: {}, getProtos, encode2Bytes, getVersion: () => getProtos().version },
    encode: (route: string, value: unknown) => Buffer.from(encode2Bytes(route, value)),
    decode: (route: string, bytes: Uint8Array) => getCodec().decode(route, bytes),
    serverProtosPath: protosPathOf(server, 'server'),
    clientProtosPath: protosPathOf(server, 'client'),
  };
  Object.defineProperties(members, {
    serverProtos: { get: () => getProtos().server },
    clientProtos: { get: () => getProtos().client },
    version: { get: members.getVersion },
  });
  withInnerParts(members, '__protobuf__', {
    methods: 'setProtos onUpdate manualReloadProtos',
    remedy: 'restart to load changed protos',
  });
  return component('__protobuf__', members, '_canRequire clearRequireCache', 'protobuf');
}

function frontendComponents(
  server: GameServer,
  connector: Connector,
  handling: object,
): Record<string, object> {
  const { app } = server;
  const { sessions, connections } = connector;
  const keys: Bag = {};
  const ofConnector = {
    ...{ app, keys, server: handling, session: sessions, connection: connections },
    sendAsync: connector.send.bind(connector),
    setPubKey: (id: number, key: unknown) => void (sessions.get(id) && (keys[id] = key)),
    getPubKey: (id: number) => keys[id],
  };
  app.event.on('close_session', ({ id }: FrontendSession) => delete keys[id]);
  const scheduler = withInnerParts({ app }, '__pushScheduler__', {
    methods: 'schedule',
    remedy: PUSH_INSTEAD,
  });
  return {
    __connector__: component(
      '__connector__',
      Object.assign(connector, ofConnector),
      CONNECTOR_STEPS,
      'connector',
    ),
    __session__: sessions,
    __connection__: connections,
    __pushScheduler__: component('__pushScheduler__', scheduler, '', 'scheduler'),
    ...(usesDictionary(server) && { __dictionary__: dictionaryComponent(server) }),
    ...(Boolean(server.config('connectorConfig').useProtobuf) && { __protobuf__: protobufComponent(server) }),
  };
}

export function createComponents(server: GameServer): Record<string, object> {
  const __monitor__ = component('__monitor__', {}, 'reconnect', 'monitor');
  if (server.isMaster) return { __monitor__, __master__: component('__master__', {}, '', 'master') };
  const { app, connector, channels, backendSessions } = server;
  const __server__ = serverComponent(server);
  const proxy = {
    ...{ app, opts: server.config('proxyConfig'), rpcInvoke: app.rpcInvoke },
    manualReloadProxies: () => server.proxies!.reload(),
  };
  const remote = { app, opts: server.config('remoteConfig') };
  return {
    ...{ __monitor__, __server__, __backendSession__: backendSessions },
    __channel__: component('__channel__', channels, '', connector ? undefined : 'channelRemote'),
    __proxy__: component('__proxy__', proxy, 'addServers removeServers replaceServers', 'client'),
    __remote__: component('__remote__', remote, 'getRemotePaths genRemote', 'remote'),
    ...(connector && frontendComponents(server, connector, __server__)),
  };
}
