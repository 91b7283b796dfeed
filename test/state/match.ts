// Plays one random match through a tracker and replicas, with no sockets, and checks each client after each tick.
import assert from 'node:assert/strict';
import { compileShape } from '../../daemon/rooms/state/shape.js';
import { StateTracker, type Viewer } from '../../daemon/rooms/state/tracker.js';
import { Schemas } from '../../daemon/schema/schemas.js';
import { OWN_SECTION } from '../../protocol/state/layout.js';
import { Replica } from '../../protocol/state/replica.js';
import type { Case, Step } from './cases.js';
import { SERVER_FIELD } from './kinds.js';
import { World, othersSecretsIn } from './world.js';

const schemas = new Schemas();

class Client {
  readonly replica = new Replica();
  readonly steps: Step[] = [];
  /** What the replica has reported, as `entriesIn` lists it. */
  readonly entries = new Map<string, unknown>();
  viewer: Viewer | undefined;
  /** It has had each patch since its last whole state. */
  isCurrent = false;

  constructor() {
    this.replica.onEntry = (added, path, key, value) => {
      const name = JSON.stringify([path, key]);
      assert.equal(this.entries.has(name), !added, `${name} was reported twice`);
      if (added) this.entries.set(name, value);
      else this.entries.delete(name);
    };
  }

  take(text: string, layout?: unknown): Step {
    const bytes = Buffer.from(`\x01${text}\0\0`, 'latin1');
    if (layout) this.replica.applyWhole(layout, bytes, 1, bytes.length - 2);
    else this.replica.applyPatch(bytes, 1, bytes.length - 2);
    const step = { layout, hex: bytes.subarray(1, -2).toString('hex') };
    // The replica must keep nothing of a buffer that the socket will use again.
    bytes.fill(0xee);
    return step;
  }
}

function begin(world: World) {
  const { stateKind, playerKind, views } = world;
  const shape = compileShape(
    { state: stateKind.schema, player: playerKind.schema, views },
    schemas,
    'The room',
  );
  assert.ok(
    !JSON.stringify([shape.layout, shape.described]).includes(SERVER_FIELD),
    'a hidden name is shown',
  );
  return {
    shape,
    layout: JSON.parse(JSON.stringify(shape.layout)),
    tracker: new StateTracker(shape, 1 << 24),
  };
}

/** Returns what each client was sent. Now and then the match goes on under another schema, as after a reload. */
export function playMatch(seed: number, ticks: number): Case[] {
  let world = new World(seed);
  const { dice } = world;
  let { shape, layout, tracker } = begin(world);
  const players: Record<string, object> = {};
  const offline = new Set<string>();
  const clients = new Map<string, Client>();

  function changeSeats(): void {
    if (Object.keys(players).length < 4 && dice.chance(clients.size === 0 ? 1 : 0.25)) {
      const seat = `s${clients.size}`;
      players[seat] = world.newPlayer(seat);
      clients.set(seat, new Client());
    }
    const seat = dice.pick(Object.keys(players));
    if (dice.chance(0.05)) delete players[seat];
    else if (seat && dice.chance(0.2) && !offline.delete(seat)) offline.add(seat);
  }

  function send(seat: string, client: Client, quiet: string | undefined): void {
    const isWhole = !client.isCurrent;
    const viewer = (client.viewer ??= tracker.viewer(seat, (path) => world.keysFor(seat, path)));
    const bytes = isWhole ? viewer.whole() : viewer.patch();
    assert.deepEqual(othersSecretsIn(bytes, seat), [], 'hidden bytes were sent');
    if (quiet && !isWhole && bytes !== '')
      assert.ok(quiet === 'owner' && bytes.charCodeAt(0) === OWN_SECTION, 'a hidden change sent something');
    const step = client.take(bytes, isWhole ? layout : undefined);
    client.isCurrent = true;

    const { replica } = client;
    const seen = world.seenBy(seat, players);
    const away = Object.keys(seen.players).filter((id) => offline.has(id));
    assert.deepEqual({ state: replica.state, players: replica.players }, seen);
    assert.deepEqual(
      Object.keys(seen.players).filter((id) => !replica.online(id)),
      away,
    );
    const entries = world.entriesIn(replica);
    assert.deepEqual([...client.entries.keys()].sort(), [...entries.keys()].sort());
    for (const [name, value] of entries)
      if (/^\["(players|things|zone\.units)",/.test(name))
        assert.equal(client.entries.get(name), value, `${name} lost its identity`);
    client.steps.push({ ...step, ...seen, offline: away, entries: entries.size });
  }

  for (let tick = 0; tick < ticks; tick++) {
    try {
      const quiet = tick > 0 && dice.chance(0.15) ? dice.pick(['owner', 'server'] as const) : undefined;
      if (quiet) world.reroll(players, quiet);
      else if (tick > 0 && dice.chance(0.02)) {
        world = new World(seed + 1_000_003 * tick);
        ({ shape, layout, tracker } = begin(world));
        for (const seat of Object.keys(players)) players[seat] = world.newPlayer(seat);
        for (const client of clients.values()) Object.assign(client, { viewer: undefined, isCurrent: false });
      } else {
        changeSeats();
        world.play(players);
      }
      shape.assertFits('state', world.state);
      tracker.update(world.state, players, offline);
      for (const seat of Object.keys(players)) {
        const client = clients.get(seat)!;
        // A client that is cut off misses patches, and gets a whole state when it is back.
        if (dice.chance(client.isCurrent ? 0.08 : 0.4)) client.isCurrent = false;
        else send(seat, client, quiet);
      }
    } catch (cause) {
      throw new Error(`Seed ${seed}, tick ${tick}: ${(cause as Error).message}`, { cause });
    }
  }
  return [...clients].map(([seat, { steps }]) => ({ name: `Seed ${seed}, seat ${seat}`, steps }));
}
