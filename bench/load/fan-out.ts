import type { Connection } from '../clients/connection.js';
import { type Load, move, range } from './load.js';

export interface FanOutShape {
  channels: number;
  /** Of each channel. The connections form groups of this size, and the channels are dealt out to the groups. */
  members: number;
  /** Pushes to a channel at a time. */
  burst: number;
}

/** Neighbouring channels get different messages, and so do successive rounds. */
const PAYLOADS = range(7).map(move);

function join(connection: Connection, room: string): Promise<void> {
  return new Promise((onReply) =>
    connection.prepare({ id: 1, method: 'join', params: { room }, reply: {}, onReply })(),
  );
}

/** Rounds in which one client asks for a burst to one channel of each group, and waits until all have it. */
export async function startFanOut(
  connections: Connection[],
  { channels, members, burst }: FanOutShape,
): Promise<Load> {
  const groups = connections.length / members;
  const groupOf = (index: number) => Math.floor(index / members);
  const roomOf = (group: number, round: number) => `room-${(round * groups + group) % channels}`;
  const payloadOf = (group: number, round: number) => PAYLOADS[(group + round) % PAYLOADS.length]!;
  for (const round of range(channels / groups))
    await Promise.all(
      connections.map((connection, index) => join(connection, roomOf(groupOf(index), round))),
    );

  const play = (round: number) =>
    new Promise<void>((resolve) => {
      let due = connections.length + groups;
      const onDone = () => void (--due === 0 && resolve());
      connections.forEach((connection, index) =>
        connection.expectPushes(payloadOf(groupOf(index), round), burst, onDone),
      );
      for (const group of range(groups)) {
        const params = { room: roomOf(group, round), count: burst, payload: payloadOf(group, round) };
        connections[0]!.prepare({ id: group + 1, method: 'blast', params, reply: {}, onReply: onDone })();
      }
    });
  let rounds = 0;
  return {
    async run(seconds) {
      const first = rounds;
      const endAt = performance.now() + seconds * 1000;
      do await play(rounds++);
      while (performance.now() < endAt);
      return { operations: (rounds - first) * connections.length * burst };
    },
  };
}
