import { RpcError, messageOf } from '../../../protocol/errors.js';

export const redisDown = () => new RpcError('UNAVAILABLE', 'The cluster cannot be reached: Redis is down');

/** For an operation that had been sent when the link broke. */
export const redisLost = () =>
  new RpcError('UNAVAILABLE', 'Redis is down, and the operation may or may not have taken effect', {
    ran: 'maybe',
  });

/** When a host has several addresses and all of them fail, Node's error has no message of its own. */
export const reasonOf = (cause: unknown): string =>
  cause instanceof AggregateError ? [...new Set(cause.errors.map(reasonOf))].join(', ') : messageOf(cause);

/** For a failure that also breaks the link, and is reported there. */
export const ignore = () => undefined;
