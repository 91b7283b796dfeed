import type { Logger } from '../../base/log.js';
import { SetupError } from '../../base/setup-error.js';
import { explainFailure } from '../loading/failures.js';
import { KEYWORDS } from '../packages/constants.js';
import type { Project, ServerInfo } from '../project.js';
import { Post } from '../rpc/post.js';
import { GameServer, type ServerHost } from '../server/game-server.js';
import { holdPorts } from './held-ports.js';

/** What the master hears about the game's servers. */
export interface MasterNews {
  joined?: ServerInfo[];
  left?: string[];
  allStarted?: boolean;
}

export interface MasterOptions {
  log: Logger;
  /** The servers may start: the master's set-up is done, or may be waiting for one of its ports. */
  onReady: () => void;
  onStopRequest: () => void;
}

const noSessions = () => {
  throw new SetupError('The master has neither sessions nor RPC');
};

/** Runs app.js as pomelo's master does, with its lifecycle file and components, but without its administration. */
export class Master {
  /** Opens the ports that the game's code has asked for. */
  readonly openPorts: () => Promise<void>;
  readonly #server: GameServer;
  readonly #onReady: () => void;
  #started: Promise<void> | undefined;
  #isUp = false;
  #isInAppJs = false;
  #holdsPort = false;

  constructor(project: Project, entry: ServerInfo, { log, onReady, onStopRequest }: MasterOptions) {
    const host: ServerHost = {
      ...{ project, log, post: new Post(noSessions), pushToSessions: noSessions, handshakeTimeout: 0 },
      // The servers run the same app.js, and warn of the same things.
      ...{ notice: () => undefined, wantMaster: () => undefined, requestStop: onStopRequest },
    };
    this.#server = new GameServer(entry, host, true);
    this.#onReady = onReady;
    this.openPorts = holdPorts(() => {
      this.#holdsPort = true;
      if (!this.#isInAppJs) onReady();
    });
  }

  /** Whether the game has code that runs when servers come, go or stop. */
  get hasLaterSteps(): boolean {
    const { app } = this.#server;
    const lists = [app.loaded, app.usedPlugins, app.event.eventNames()];
    const hook = app.lifecycleCbs.beforeShutdown ?? app.get(KEYWORDS.BEFORE_STOP_HOOK);
    return lists.some(({ length }) => length > 0) || hook !== undefined;
  }

  start(): Promise<void> {
    return (this.#started = this.#start().catch((cause: unknown) => {
      throw new SetupError(explainFailure(cause, this.#server.project), { cause });
    }));
  }

  /** News that comes during the start waits for its end. */
  async hear({ joined, left = [], allStarted }: MasterNews): Promise<void> {
    await this.#started;
    const { app, lifecycle } = this.#server;
    app.removeServers(left.filter((id) => app.getServerById(id)));
    app.addServers(joined);
    if (allStarted) lifecycle.afterStartAll();
  }

  async stop(timeLeft: () => number): Promise<void> {
    if (!this.#isUp) return;
    await this.#server.lifecycle.beforeShutdown(timeLeft);
    await this.#server.lifecycle.stop(timeLeft);
  }

  async #start(): Promise<void> {
    const server = this.#server;
    this.#isInAppJs = true;
    const loading = server.load();
    this.#isInAppJs = false;
    if (this.#holdsPort && !server.isStarting) this.#onReady();
    await loading;
    await server.lifecycle.start();
    this.#onReady();
    await server.lifecycle.afterStart();
    await server.lifecycle.afterStartup();
    this.#isUp = true;
  }
}
