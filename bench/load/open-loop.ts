import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Connection } from '../clients/connection.js';
import { startEcho } from './echo.js';
import { type Load, move, range } from './load.js';

export interface OpenLoopShape {
  /** Calls a second, over all connections. */
  rate: number;
}

/** A connection's calls in flight. One that finds none free goes late, and is still timed from when it was due. */
const SLOTS = 100;

/** Echoes on a fixed schedule. Each is timed from when it was due, so a stall counts against every call it delays. */
export function startOpenLoop(connections: Connection[], { rate }: OpenLoopShape): Load {
  let latencies: number[] = [];
  const slots = range(SLOTS * connections.length).map((index) => {
    const params = move(index);
    const onReply = () => {
      latencies.push((performance.now() - slot.dueAt) * 1000);
      slot.busy = false;
    };
    const id = 1 + Math.floor(index / connections.length);
    const connection = connections[index % connections.length]!;
    const call = connection.prepare({ id, method: 'echo', params, reply: params, onReply });
    const slot = { call, dueAt: 0, busy: false };
    return slot;
  });
  const closedLoop = startEcho(connections, { depth: 1 });
  return {
    warmUp: (seconds) => closedLoop.run(seconds),
    async run(seconds) {
      const operations = Math.ceil(rate * seconds);
      const startAt = performance.now();
      latencies = [];
      // It spins, since timers are good to a millisecond only.
      for (let sent = 0; latencies.length < operations; await nextTurn()) {
        for (; sent < operations; sent++) {
          const slot = slots[sent % slots.length]!;
          const dueAt = startAt + (sent * 1000) / rate;
          if (slot.busy || dueAt > performance.now()) break;
          slot.busy = true;
          slot.dueAt = dueAt;
          slot.call();
        }
      }
      return { operations, latencies };
    },
  };
}
