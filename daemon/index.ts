export type { Static } from 'typebox';
export { type Ran, RpcError } from '../protocol/errors.js';
export { type JwtOptions, jwtLogin } from './access/login.js';
export type { App } from './api/app.js';
export type { BlockList } from './api/block-list.js';
export type { Channel, Member } from './api/channel.js';
export type { ChannelEvent, ChannelOptions, PublishEvent } from './api/channel-options.js';
export type { Context, HookContext } from './api/context.js';
export { createApp } from './api/create-app.js';
export type { Daemon } from './api/daemon.js';
export type {
  AppOptions,
  CloseEvent,
  ConnectEvent,
  DropEvent,
  Handler,
  Hook,
  MethodOptions,
  Middleware,
  StreamHandler,
} from './api/definition.js';
export type { NodeInfo, NodesEvent } from './api/node.js';
export type { Room, Seat } from './api/room.js';
export type { Interceptor, JobContext, ServiceContext } from './api/service.js';
export type { Session } from './api/session.js';
export type { Logger } from './base/log.js';
export type { ServeOptions } from './config/options.js';
export { type Model, type Models, createModels } from './schema/models.js';
export * as Type from './schema/type.js';
export { serve } from './serve.js';
