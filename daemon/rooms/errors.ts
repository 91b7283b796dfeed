import { RpcError } from '../../protocol/errors.js';

/** Thrown where a room takes no new player, so that a join by params can try another room. */
export class NoSpace extends RpcError {}

export const roomOver = () => new NoSpace('NOT_FOUND', 'The room has ended');

export const notSeated = (kind: string) =>
  new RpcError('FORBIDDEN', `Only a player with a seat in a room "${kind}" can call this; join one first`);

/** The room is not on this node, or not yet. Nothing has happened, and whoever asked tries again. No client sees it. */
export const elsewhere = () => new RpcError('ROOM_MOVED', 'The room is on another node');

export const isElsewhere = (error: unknown) => error instanceof RpcError && error.error === 'ROOM_MOVED';
