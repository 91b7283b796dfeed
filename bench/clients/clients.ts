import { colyseusConnector } from './colyseus.js';
import type { Connect } from './connection.js';
import { connectSdk, connectSocketIoClient } from './libraries.js';
import { connectPlainWs } from './plain-ws.js';
import { connectPomelo } from './pomelo.js';
import { connectSocketIo } from './socket-io.js';

/** The ways to reach a server. Each is made only when used, since some need the peers' packages. */
export const CLIENTS = {
  pomelo: () => (address) => connectPomelo(address, {}),
  'pomelo-ws': () => (address) => connectPomelo(address, { webSocket: true }),
  resume: () => (address) => connectPomelo(address, { resume: true }),
  'resume-ws': () => (address) => connectPomelo(address, { resume: true, webSocket: true }),
  'pomelo-protobuf': () => (address) => connectPomelo(address, { protobuf: true }),
  'chat-connector': () => (address) => connectPomelo(address, { handler: 'connector.entryHandler' }),
  'chat-backend': () => (address) => connectPomelo(address, { handler: 'chat.chatHandler' }),
  ws: () => connectPlainWs,
  'socket.io': () => connectSocketIo,
  colyseus: colyseusConnector,
  sdk: () => (address) => connectSdk(address, false),
  'sdk-ws': () => (address) => connectSdk(address, true),
  'socket.io-client': () => connectSocketIoClient,
} satisfies Record<string, () => Connect>;

export type ClientName = keyof typeof CLIENTS;
