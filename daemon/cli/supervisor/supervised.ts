// A node's side of its channel to the supervisor.
import type { NodeInfo } from '../../api/node.js';

export const SUPERVISED_ENV = { POMELOD_SUPERVISED: '1' };

/** A node that has not ended this long after its `drainTimeout` is killed. */
export const KILL_AFTER_DRAIN_MS = 5000;

export interface NodeReport {
  serving?: NodeInfo;
}

export const isSupervised = () =>
  process.env.POMELOD_SUPERVISED === SUPERVISED_ENV.POMELOD_SUPERVISED && process.send !== undefined;

/** The supervisor stops a node by closing the channel. The channel also closes if the supervisor dies. */
export function onDismissal(stop: () => void): void {
  if (isSupervised()) process.on('disconnect', stop);
}

/** Calls `stop` if the channel closed before anyone listened for that. */
export function reportServing(node: NodeInfo, stop: () => void): void {
  if (!isSupervised()) return;
  if (process.connected) process.send!({ serving: node } satisfies NodeReport);
  else stop();
}
