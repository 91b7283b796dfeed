import type { Connection } from '../clients/connection.js';
import { type Load, move, range, richMessage } from './load.js';

export interface EchoShape {
  /** Calls that each connection keeps in flight. */
  depth: number;
  /** Makes each message a list of this many moves. */
  moves?: number;
  /** Sends the nested message in place of a move. */
  rich?: boolean;
}

/** A closed loop: each reply sets off the next call. */
export function startEcho(connections: Connection[], { depth, moves, rich }: EchoShape): Load {
  let running = false;
  let operations = 0;
  let unanswered = 0;
  let onIdle: () => void;
  const method = rich ? 'echoRich' : moves ? 'echoMany' : 'echo';
  const one = rich ? richMessage : move;
  const calls = connections.flatMap((connection, index) =>
    range(depth).map((slot) => {
      const variant = index * depth + slot;
      const params = moves ? { moves: range(moves).map((step) => move(variant + step)) } : one(variant);
      const onReply = () => {
        operations += moves ?? 1;
        if (running) call();
        else if (--unanswered === 0) onIdle();
      };
      const call = connection.prepare({ id: slot + 1, method, params, reply: params, onReply });
      return call;
    }),
  );
  return {
    async run(seconds) {
      running = true;
      operations = 0;
      unanswered = calls.length;
      setTimeout(() => (running = false), seconds * 1000);
      for (const call of calls) call();
      await new Promise<void>((resolve) => (onIdle = resolve));
      return { operations };
    },
  };
}
