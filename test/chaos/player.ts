import { setMaxListeners } from 'node:events';
import { Client } from 'pomelod/client';
import { startProxy } from '../support/proxy.js';
import { PresenceReader } from './presence.js';
import { TableSeat } from './tables.js';
import { QueuePlace } from './queues.js';
import type { World } from './world.js';

/** The share of reconnects that reach another frontend, so that the session moves. */
const MOVES = 0.1;
/** A connection that the proxy has not broken at a byte is cut at a random time within this one. */
const LONGEST_LINK_MS = 12;
/** A kick or the loss of its session may still reach a player during the audit. */
const AUDIT_TRIES = 5;

/** A real client behind a proxy that cuts its link. It writes to the journal all that it asks and is told. */
export class Player {
  readonly name: string;
  readonly presence: PresenceReader;
  readonly queue: QueuePlace;
  /** The index of the frontend that its next connection reaches. */
  frontend = 0;
  proxy;
  client;
  table: TableSeat;
  #isLinkBad = false;
  #timedCuts = 0;
  #cutTimer;
  readonly #world: World;
  readonly #random: () => number;
  readonly #patience = new AbortController();
  readonly #teams: string[] = [];
  #calls = 0;
  #entering: Promise<unknown>;

  constructor(world: World, name: string, random: () => number) {
    this.#world = world;
    this.name = name;
    this.#random = random;
    this.presence = new PresenceReader(this, world);
    this.queue = new QueuePlace(this, world);
    setMaxListeners(0, this.#patience.signal);
  }

  async connect(scope): Promise<void> {
    this.proxy = await startProxy(scope, 'tcp://127.0.0.1:0');
    this.proxy.target = () => this.#nextPort();
    const client = new Client(this.proxy.url, {
      user: { name: this.name },
      reconnectInterval: 1,
      reconnectMax: 8,
      timeout: 60_000,
    });
    this.client = client;
    this.table = new TableSeat(client, this.name.split('p')[0], (is, fields) => this.#record(is, fields));
    scope.after(() => client.close());
    client.on('gap', ({ reason }) => this.#record('gap', { reason }));
    client.on('error', ({ error, ran, message }) => this.#record('error', { error, ran, message }));
    client.on('kicked', () => {
      this.#record('toldOfKick');
      this.#entering = Promise.resolve().then(() => this.#enter());
    });
    client.on('connected', () => this.#planCut());
    client.onPush('probe', (id) => this.#record('probed', { id }));
    client.onPush('step', (step) => this.#record('stepped', step));
    await (this.#entering = this.#enter());
    await this.presence.enter();
  }

  get cuts(): number {
    return this.#timedCuts + this.proxy.injected.items.length;
  }

  /** From now on, every connection breaks soon, and some reach another frontend. */
  spoilLink(): void {
    this.#isLinkBad = true;
    this.proxy.plan = { seed: Math.floor(this.#random() * 2 ** 31), maxBytes: 1200, handshakeBytes: 400 };
    this.#planCut();
  }

  mendLink(): void {
    this.#isLinkBad = false;
    this.proxy.plan = undefined;
  }

  /** Resolves once the call has an outcome, whichever it is. */
  async call(route: string, params = {}, idempotencyKey?: string, room?): Promise<void> {
    const id = params.id ?? this.#nextId();
    if (route === 'game.join') this.#teams.push(id);
    this.#record('called', { id, route, ...params });
    const { signal } = this.#patience;
    await (
      room?.call('put', { id, ...params }, { signal }) ??
      this.client.rpcPromise(route, { id, ...params }, { idempotencyKey, signal })
    ).then(
      (result) => this.#record('answered', { id, result }),
      ({ error, ran, message }) => this.#record('failed', { id, error, ran, message }),
    );
  }

  /** Does one thing that a game would. */
  async act(): Promise<void> {
    const chance = (share: number) => this.#random() < share;
    const place = chance(0.7) ? 'game.' : '';
    const acts = [
      () => this.call(`${place}work`, { takes: Math.floor(this.#random() * 20), fails: chance(0.2) }),
      () => this.call(`${place}say`),
      () => this.call(`${place}set`),
      () => this.call('game.join', { leaves: chance(0.4) }),
      () => this.call('game.chain'),
      () => this.presence.show(chance(0.5)),
      () => this.putCard(chance(0.3) ? Math.floor(this.#random() * 20) : 0),
      () => this.buy(chance(0.15), chance(0.3)),
      () => this.queue.queue(),
      () => this.#notify(`${place}work`),
    ];
    await this.#entering;
    await acts[Math.floor(this.#random() * acts.length)]();
  }

  /** Sits down at a table first, if it has no seat. */
  async putCard(takes = 0): Promise<void> {
    const room = await this.table.sit(this.#patience.signal);
    if (room) await this.call('table.put', { takes }, undefined, room);
  }

  /** With `again`, the game repeats the purchase with its key, as after a restart. */
  async buy(fails: boolean, again: boolean): Promise<void> {
    const id = this.#nextId();
    for (let times = again ? 2 : 1; times > 0; times--) await this.call('shop.buy', { id, fails }, id);
  }

  /** Cancels the calls that still wait. */
  giveUp(): void {
    this.#patience.abort();
  }

  /** Notes which session it has in the end, with that session's data and channels. */
  async audit(): Promise<void> {
    for (let tries = 1; ; tries++) {
      await this.#entering;
      try {
        return this.#record('audited', await this.client.rpcPromise('audit', { teams: this.#teams }));
      } catch ({ message, cause }) {
        if (tries === AUDIT_TRIES) return this.#record('lockedOut', { message: cause?.message ?? message });
      }
    }
  }

  readonly #hear = (publication) => this.#record('heard', publication);

  async #enter(): Promise<void> {
    try {
      await this.client.connect();
      await this.client.subscribe('/all', this.#hear);
      this.#record('subscribed');
    } catch (error) {
      // A kick has its own listener, which enters anew.
      if (this.client.state !== 'closed') return this.#enter();
      this.#record('notSubscribed', { error: error.error });
    }
  }

  #planCut(): void {
    clearTimeout(this.#cutTimer);
    if (!this.#isLinkBad) return;
    this.#cutTimer = setTimeout(() => {
      if (!this.#isLinkBad || this.client.state !== 'connected') return;
      this.#timedCuts++;
      this.proxy.cut();
    }, this.#random() * LONGEST_LINK_MS);
  }

  #notify(route: string): void {
    const id = this.#nextId();
    this.#record('notified', { id });
    this.client.notify(route, { id });
  }

  #nextPort(): number {
    const { frontends } = this.#world;
    const { isRunning, process } = frontends[this.frontend];
    if (!isRunning || process.isDraining || (this.#isLinkBad && this.#random() < MOVES))
      this.frontend = (this.frontend + 1) % frontends.length;
    return frontends[this.frontend].port;
  }

  #nextId(): string {
    return `${this.name}-${++this.#calls}`;
  }

  #record(is: string, fields = {}): void {
    this.#world.journal.record(is, { player: this.name, ...fields });
  }
}
