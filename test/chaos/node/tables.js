// A kind of room whose every run writes to the journal, so that the checker sees which node had it when.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Type, createApp } from 'pomelod';

const { record } = globalThis.chaos;
const note = (is, { id, local, tick }, fields) =>
  record(is, { room: id, run: local.run, tick, pid: process.pid, ...fields });

/** Otherwise they would tick on into the next round. */
export async function endTables(_params, { rooms }) {
  await Promise.all((await rooms('table').list()).map(({ id }) => rooms('table').end(id)));
}

export const tables = createApp().room(
  'table',
  {
    params: Type.Object({ round: Type.String() }),
    state: Type.Object({ cards: Type.Array(Type.String(), { default: [] }) }),
    seats: 3,
    tickRate: 10,
    hold: '5m',
  },
  (table) =>
    table
      .onLoad(() => ({ run: randomUUID() }))
      .onJoin((seat, room) => note('satDown', room, { player: seat.uid, taken: room.seats.length + 1 }))
      .onTick((room) => note('ticked', room))
      .onEnd((room) => note('tableEnded', room))
      .method('put', async ({ id, takes }, { room }) => {
        record('ran', { id });
        if (takes) await sleep(takes);
        room.push('put', { id, count: room.state.cards.push(id) });
        return id;
      })
      .method('read', (_params, { room }) => room.state.cards),
);
