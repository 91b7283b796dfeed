export type { Description } from '../protocol/contract.js';
export { RpcError } from '../protocol/errors.js';
export type {
  CallOptions,
  ClientEvents,
  ClientOptions,
  ClientState,
  Gap,
  SubscribeOptions,
} from './options.js';
