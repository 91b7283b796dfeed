import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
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

export async function startWithAdmin(t: TestContext, app?, options = {}) {
  const started = await startDaemon(t, app, { ...ADMIN, ...options });
  return { ...started, ...adminOf(started.daemon.adminUrl) };
}
