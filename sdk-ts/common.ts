export type { Description } from '../protocol/contract.js';
export { type Ran, RpcError } from '../protocol/errors.js';
export type { PresenceMember } from '../protocol/presence.js';
export type { RoomEnding, RoomInfo } from '../protocol/rooms.js';
export type { ChannelListener, ClientListener, PresenceListener, PushListener } from './client.js';
export type {
  CallOptions,
  ClientEvents,
  ClientOptions,
  ClientState,
  Gap,
  RequestOptions,
  SubscribeOptions,
  Transport,
} from './options.js';
export type { Room } from './rooms/room.js';
export type { Rooms } from './rooms/rooms.js';
