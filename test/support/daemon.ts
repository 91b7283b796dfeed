import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import { pino } from 'pino';
import { type ServeOptions, serve } from 'pomelod';
import { Client, type ClientOptions } from 'pomelod/client';
import { LOOPBACK_NAMES, generateCertificate } from '../../daemon/transport/certificates.js';
import { Collector } from './waiting.js';

export const TRANSPORTS = ['tcp', 'tls', 'ws', 'wss'] as const;
export type Transport = (typeof TRANSPORTS)[number];

/** `npm test` makes one for all files. */
export const certificate = process.env.TEST_CERTIFICATE
  ? JSON.parse(process.env.TEST_CERTIFICATE)
  : await generateCertificate(LOOPBACK_NAMES);

export const portOf = (url: string) => Number(new URL(url.replace(/^\w+/, 'x')).port);

export function tempFolder(t: TestContext): string {
  const folder = mkdtempSync(join(tmpdir(), 'pomelod-test-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A client that retries quickly, gathers its `error` events, and closes with the test. */
export function createClient(t: TestContext, url: string | string[], options: ClientOptions = {}) {
  const client = new Client(url, {
    ca: certificate.cert,
    reconnectInterval: 10,
    reconnectMax: 200,
    ...options,
  });
  const errors = new Collector<Error>();
  client.on('error', errors.add);
  t.after(() => client.close());
  return Object.assign(client, { errors });
}

export async function connectClient(t: TestContext, url: string | string[], options: ClientOptions = {}) {
  const client = createClient(t, url, options);
  await client.connect();
  return client;
}

/** A daemon in this process, on a free TCP and a free TLS port, with its log gathered. It closes with the test. */
export async function startDaemon(t: TestContext, app?, options: ServeOptions = {}) {
  const logs = new Collector<Record<string, unknown>>();
  const daemon = await serve(app, {
    listen: ['tcp://127.0.0.1:0', 'tls://127.0.0.1:0'],
    ...certificate,
    drainTimeout: 500,
    // Other test files share the machine, and their load is not this daemon's.
    maxLoopLag: 0,
    logger: pino({ level: 'debug' }, { write: (line) => logs.add(JSON.parse(line)) }),
    ...options,
  });
  t.after(() => daemon.close());
  const urlFor = (transport: Transport) =>
    daemon.urls[transport === 'tls' || transport === 'wss' ? 1 : 0]!.replace(/^\w+/, transport);
  return {
    daemon,
    logs,
    url: daemon.urls[0]!,
    urlFor,
    connect: (clientOptions?: ClientOptions, transport: Transport = 'tcp') =>
      connectClient(t, urlFor(transport), clientOptions),
  };
}
