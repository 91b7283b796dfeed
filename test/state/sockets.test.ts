// Random matches through a real daemon, to both SDKs, over links that are cut.
import assert from 'node:assert/strict';
import { type TestContext, test } from 'node:test';
import { createApp } from 'pomelod';
import { writeValue } from '../../protocol/values.js';
import { INTERPRETERS, SDK } from '../lua/tools.js';
import { connectClient, startDaemon } from '../support/daemon.js';
import { startProcess } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { SEED } from '../support/random.js';
import { deferred, range } from '../support/waiting.js';
import { SERVER_FIELD, secretOf } from './kinds.js';
import { World, othersSecretsIn } from './world.js';

const MATCHES = Number(process.env.MATCHES ?? 5);
const ROUNDS = 14;

/** A kind of room that plays a random world, for as many ticks as the test gives it. */
class Game {
  readonly kind: string;
  readonly world: World;
  players: Record<string, object> = {};
  #ticks = 0;
  #done = deferred();

  constructor(seed: number) {
    this.kind = `game${seed}`;
    this.world = new World(seed);
  }

  addTo(app): void {
    const { world } = this;
    const options = { state: world.stateKind.schema, player: world.playerKind.schema, tickRate: 100 };
    app.room(this.kind, options, (room) => {
      for (const [path, rule] of world.views)
        room.view(path, rule === 'keys' ? (seat) => world.keysFor(seat.id, path) : rule);
      return room
        .onCreate(({ players }) => ((this.players = players), world.state))
        .onJoin((seat) => world.newPlayer(seat.id))
        .onTick(() => {
          if (this.#ticks === 0) return;
          world.play(this.players);
          if (--this.#ticks === 0) this.#done.resolve();
        })
        .method('look', () => undefined);
    });
  }

  play(ticks: number): Promise<void> {
    [this.#ticks, this.#done] = [ticks, deferred()];
    return this.#done.promise;
  }
}

async function inTypeScript(t: TestContext, url: string, kind: string) {
  const room = await (await connectClient(t, url)).rooms(kind).join();
  async function check(seen) {
    await room.call('look');
    assert.deepEqual({ state: room.state, players: room.players }, seen);
  }
  return { seat: room.seatId, check };
}

async function inLua(t: TestContext, url: string, kind: string, lua: string) {
  const { child, stdout, whileRunning } = startProcess(t, lua, ['../test/state/player.lua', url], {
    cwd: SDK,
  });
  let asked = 0;
  async function check(order) {
    child.stdin.write(`${writeValue(order)}\n`);
    await whileRunning(stdout.count(++asked));
  }
  await check({ join: kind });
  return { seat: stdout.items[0], check };
}

async function playMatch(t: TestContext, server, game: Game, lua: string) {
  const { dice } = game.world;
  const players = [];
  async function join(start, transport: string) {
    const proxy = await startProxy(t, server.urlFor(transport));
    const chunks: Buffer[] = [];
    proxy.onBytes = (direction, bytes) => direction === 'down' && chunks.push(Buffer.from(bytes));
    players.push({ proxy, chunks, ...(await start(t, proxy.url, game.kind, lua)) });
  }

  for (const round of range(ROUNDS)) {
    if (round === 0) await join(inTypeScript, 'tcp');
    const playing = game.play(1 + dice.below(4));
    const victim = dice.chance(0.4) && dice.pick(players);
    // What is lost before the cut was written, and never arrives.
    if (victim) victim.proxy.mute('down');
    await playing;
    if (victim) victim.proxy.cut();
    if (round === 1) await join(inLua, 'tcp');
    if (round === 5) await join(inTypeScript, 'ws');
    await Promise.all(players.map(({ seat, check }) => check(game.world.seenBy(seat, game.players))));
  }
  return players.map(({ seat, chunks }) => ({ seat, bytes: Buffer.concat(chunks).toString('latin1') }));
}

test('random matches over real sockets', async (t) => {
  const games = range(MATCHES).map((index) => new Game(SEED + 1000 + index));
  const app = createApp();
  for (const game of games) game.addTo(app);
  const server = await startDaemon(t, app);
  const sockets = [];

  for (const [index, game] of games.entries()) {
    const lua = INTERPRETERS[index % INTERPRETERS.length];
    await t.test(`each client has what its seat may see, in ${game.kind} with ${lua}`, async (t) => {
      sockets.push(...(await playMatch(t, server, game, lua)));
    });
  }

  await t.test("no hidden byte reaches another's socket", () => {
    assert.ok(
      sockets.some(({ seat, bytes }) => bytes.includes(secretOf(seat))),
      'no owner had a secret, so this shows nothing',
    );
    for (const { seat, bytes } of sockets) {
      assert.deepEqual(othersSecretsIn(bytes, seat), []);
      assert.ok(!bytes.includes(SERVER_FIELD), 'the name of a hidden field was sent');
    }
  });
});
