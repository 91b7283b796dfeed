import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import { Type, createApp } from 'pomelod';
import { startDaemon } from '../support/daemon.js';

export const TOKEN = 'a-token-for-the-tests';
export const ADMIN = { admin: '127.0.0.1:0', adminToken: TOKEN };

export function adminOf(url: string) {
  const open = (path: string, init: RequestInit = {}) =>
    fetch(url + path, { headers: { Authorization: `Bearer ${TOKEN}` }, ...init });
  return {
    open,
    async ask(path: string, method = 'GET', body?: unknown) {
      return (await open(path, { method, body: JSON.stringify(body) })).json();
    },
    async probe(path: string) {
      const response = await fetch(url + path);
      return `${response.status} ${(await response.text()).trim()}`;
    },
    /** Each series as Prometheus would name it, with its value. */
    async metrics(): Promise<Record<string, number>> {
      const lines = (await (await open('/metrics')).text()).split('\n').filter((line) => /^[^#]/.test(line));
      const series = lines.map((line) => /^(\w+(?:\{.*\})?) (\S+)$/.exec(line) ?? assert.fail(line));
      return Object.fromEntries(series.map(([, name, value]) => [name, Number(value)]));
    },
  };
}

/** A room for two, with hidden fields and a player's text as a key. */
export const raceApp = () =>
  createApp()
    .onConnect(({ user, session }) => session.bind(user.name ?? session.id))
    .room(
      'race',
      {
        params: Type.Object({ track: Type.String() }),
        state: Type.Object({
          seed: Type.Integer({ visible: 'server' }),
          signs: Type.Record(Type.String(), Type.String()),
        }),
        player: Type.Object({ metres: Type.Integer(), plan: Type.String({ visible: 'owner' }) }),
        input: Type.Object({ gas: Type.Number({ minimum: -1, maximum: 1 }) }),
        seats: 2,
        tickRate: 50,
      },
      (race) =>
        race
          .onCreate(({ params }) => ({ seed: 42, signs: { [params.track]: params.track } }))
          .onJoin(() => ({ metres: 0, plan: 'overtake' }))
          .onTick((room) => room.seats.forEach(({ player }) => player.metres++)),
    );

export async function startWithAdmin(t: TestContext, app?, options = {}) {
  const started = await startDaemon(t, app, { ...ADMIN, ...options });
  return { ...started, ...adminOf(started.daemon.adminUrl) };
}
