import type { TestContext } from 'node:test';
import { pino } from 'pino';
import { RpcError, Type, createApp } from 'pomelod';
import { startTestServer } from 'pomelod/testing';
import { connectClient } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { Collector, deferred } from '../support/waiting.js';

/** Binds the user that a client names in its handshake. */
export const withUsers = () =>
  createApp().onConnect(({ user, session }) => (user.uid ? session.bind(user.uid as string) : undefined));

export const as = (uid: string) => ({ user: { uid } });

/** A small game that notes what its hooks did. `more` may declare more, and `hooks` replaces some of its own. */
export function duel(options = {}, hooks = {}, more = (room) => room) {
  const events = new Collector<string>();
  const all = {
    onCreate: () => ({ count: 0 }),
    onJoin(seat, _room, { session }) {
      if (session.uid === 'banned') throw new RpcError('BANNED', 'Not you');
      events.add(`join ${seat.uid ?? seat.id}`);
      return { x: 0, hand: [`card of ${seat.id}`] };
    },
    onLeave: (seat, room, { reason }) =>
      events.add(`leave ${seat.uid ?? seat.id} ${reason} ${room.seats.length}`),
    onEnd: (room, { reason }) => events.add(`end ${reason} ${JSON.stringify(room.result)}`),
    ...hooks,
  };
  const app = withUsers().room(
    'duel',
    {
      params: Type.Object({ mode: Type.String({ default: 'quick' }) }),
      state: Type.Object({ count: Type.Integer() }),
      player: Type.Object({ x: Type.Number(), hand: Type.Array(Type.String(), { visible: 'owner' }) }),
      input: Type.Object({ dx: Type.Number({ minimum: -1, maximum: 1 }) }),
      seats: 2,
      ...options,
    },
    (room) => {
      for (const [name, hook] of Object.entries(all)) room[name](hook);
      return more(
        room
          .method('add', (_params, { room }) => ++room.state.count)
          .method('run', (name, ctx) => actions.get(name)(ctx)),
      );
    },
  );
  const actions = new Map();
  /** Runs a function of the test as a method of the room. */
  const inRoom = (room, action) => {
    const name = `action ${actions.size}`;
    actions.set(name, action);
    return room.call('run', name);
  };
  return { app, events, inRoom };
}

export async function startRooms(t: TestContext, app, options = {}) {
  const logs = new Collector<Record<string, unknown>>();
  const logger = pino({ level: 'debug' }, { write: (line) => logs.add(JSON.parse(line)) });
  const server = await startTestServer(app, { logger, maxLoopLag: 0, drainTimeout: 3000, ...options });
  t.after(() => server.close());
  const roomsOf = async (uid?: string, kind = 'duel') =>
    (await server.connect(uid ? as(uid) : {})).rooms(kind);
  return {
    ...server,
    logs,
    roomsOf,
    join: async (uid?: string, params?) => watched(await (await roomsOf(uid)).join(params)),
    /** A player whose link the test can break. */
    async joinByProxy(uid?: string, clientOptions = {}) {
      const proxy = await startProxy(t, server.url);
      const client = await connectClient(t, proxy.url, { ...(uid && as(uid)), ...clientOptions });
      return { proxy, client, room: watched(await client.rooms('duel').join()) };
    },
  };
}

/** Adds `ending`, a promise of the event `ended`, and `until`, which waits for a state. */
export function watched(room) {
  const ending = deferred();
  const changes = new Collector();
  room.on('ended', ending.resolve);
  room.onChange(() => changes.add());
  return Object.assign(room, {
    ending: ending.promise,
    changes,
    until: (done) => changes.until(() => done()),
  });
}
