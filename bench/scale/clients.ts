// The process that holds one row's clients. It ends at the first wrong reply.
import { connectPomelo } from '../clients/pomelo.js';
import { startEcho } from '../load/echo.js';
import { type Load, move, range } from '../load/load.js';
import type { Connection } from '../clients/connection.js';

export interface Calls {
  /** The route without its last part, `echo`. */
  handler: string;
  connections: number;
  /** Calls that each connection keeps in flight. With 0 the connections take turns, and only one call is in flight. */
  depth: number;
}

interface CallOrder {
  calls: Calls;
  ports: number[];
  seconds: number;
}

function takeTurns(connections: Connection[]): Load {
  let onReply: () => void;
  const calls = connections.map((connection, index) =>
    connection.prepare({
      id: 1,
      method: 'echo',
      params: move(index),
      reply: move(index),
      onReply: () => onReply(),
    }),
  );
  let turn = 0;
  return {
    async run(seconds) {
      const first = turn;
      for (const end = performance.now() + seconds * 1000; performance.now() < end; turn++)
        await new Promise<void>((resolve) => {
          onReply = resolve;
          calls[turn % calls.length]!();
        });
      return { operations: turn - first };
    },
  };
}

async function connect({ calls: { handler, connections, depth }, ports }: CallOrder): Promise<Load> {
  // Each frontend gets a run of users, so that its calls go to every backend.
  const portOf = (index: number) => ports[Math.floor((index * ports.length) / connections)]!;
  const open = (index: number) => connectPomelo({ port: portOf(index), ca: undefined }, { handler });
  const all = await Promise.all(range(connections).map(open));
  return depth === 0 ? takeTurns(all) : startEcho(all, { depth });
}

const loads = new Map<string, Load>();

async function obey(order: CallOrder): Promise<object> {
  const key = JSON.stringify(order.calls);
  if (!loads.has(key)) loads.set(key, await connect(order));
  return loads.get(key)!.run(order.seconds);
}

process.on(
  'message',
  ({ given }: { given: CallOrder }) => void obey(given).then((answer) => process.send!({ answer })),
);
console.log('Ready');
