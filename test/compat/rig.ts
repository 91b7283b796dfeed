import type { TestContext } from 'node:test';
import { pino } from 'pino';
import { Game } from '../../daemon/compat/game.js';
import { readProject } from '../../daemon/compat/project.js';
import { type Files, folderWith } from '../support/command.js';
import { connectRaw } from '../support/raw-client.js';
import { Collector } from '../support/waiting.js';

export const FRONT = { id: 'front-1', host: '127.0.0.1', clientPort: 0, frontend: true };
export const SERVERS = { front: [FRONT], back: [{ id: 'back-1' }, { id: 'back-2' }] };

export interface Sketch {
  /** Lines of app.js, which have `pomelo`, `app` and `connector`, the frontends' connectorConfig. */
  setUp?: string;
  files?: Files;
  servers?: object;
}

/** A small project in pomelo's style. Its code tells the test things with `report(…)`. */
export function sketchGame(t: TestContext, { setUp = '', files, servers = SERVERS }: Sketch): string {
  return folderWith(t, {
    'config/servers.json': JSON.stringify({ development: servers }),
    'app.js': `
      var pomelo = require('pomelo');
      var app = pomelo.createApp();
      var connector = { connector: pomelo.connectors.hybridconnector, distinctHost: true };
      app.set('connectorConfig', connector);
      ${setUp}
      app.start();`,
    ...files,
  });
}

/** A file of handlers, remotes or crons, whose methods have `app`. */
export const members = (methods: string) => `module.exports = (app) => ({ ${methods} });`;

/** Runs a project in this process. Tests in one file run one at a time, so they can share the name `report`. */
export async function startGame(t: TestContext, sketch: Sketch, options = {}) {
  const reports = new Collector();
  const logs = new Collector<Record<string, unknown>>();
  const logger = pino({ level: 'info' }, { write: (line) => logs.add(JSON.parse(line)) });
  Object.assign(globalThis, { report: (...values) => reports.add(values.length > 1 ? values : values[0]) });
  // Made first, so that it closes before its folder is removed.
  t.after(() => started?.close());
  let started: Game | undefined = undefined;
  const project = readProject(sketchGame(t, sketch), 'development');
  const game = new Game(project, { logger, maxLoopLag: 0, drainTimeout: 600, ...options });
  await game.start();
  started = game;
  const [url] = game.urlsOf('front-1');
  return {
    game,
    url,
    reports,
    logs,
    warnings: () => logs.items.filter(({ level }) => level === 40).map(({ msg }) => msg),
    connect: (sys?: object, user?: unknown) => connectRaw(t, url, sys, user),
  };
}

/** Each push as its route and its data. */
export const pushesOf = (client) =>
  client.messages.items.filter(({ id }) => !id).map(({ route, json }) => [route, json]);
