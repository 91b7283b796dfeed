import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { ProtocolError } from '../../protocol/errors.js';
import { Ledger } from '../../protocol/ledger.js';
import { SEED } from '../support/random.js';

/** One end of a link that can lose any tail of what is on its way. */
class End {
  readonly ledger = new Ledger<string>();
  readonly taken: string[] = [];
  /** On the way to this end: messages, and receipts as numbers. */
  wire: (string | number)[] = [];
}

interface World {
  ends: [End, End];
  connected: boolean;
}

/** The model: all that each side ever sent. */
type Sent = [string[], string[]];

function deliver(end: End, count: number): void {
  for (const item of end.wire.splice(0, count)) {
    if (typeof item === 'number') end.ledger.acknowledge(item);
    else {
      end.ledger.received++;
      end.taken.push(item);
    }
  }
}

function drop(world: World): void {
  world.connected = false;
  for (const end of world.ends) end.wire = [];
}

/** The daemon (side 1) hears the client's count first, and its answer may be lost. */
function resume(world: World, answerArrives: boolean): void {
  drop(world);
  const [client, daemon] = world.ends;
  assert.ok(daemon.ledger.canResumeFrom(client.ledger.received));
  daemon.ledger.acknowledge(client.ledger.received);
  if (!answerArrives) return;
  assert.ok(client.ledger.canResumeFrom(daemon.ledger.received));
  client.ledger.acknowledge(daemon.ledger.received);
  client.wire = daemon.ledger.unacknowledged();
  daemon.wire = client.ledger.unacknowledged();
  world.connected = true;
}

function checkInvariants(sent: Sent, { ends }: World): void {
  for (const [side, { ledger }] of ends.entries()) {
    const { taken } = ends[1 - side];
    assert.deepEqual(taken, sent[side].slice(0, taken.length));
    assert.ok(ledger.acknowledged <= taken.length);
    assert.deepEqual(ledger.unacknowledged(), sent[side].slice(ledger.acknowledged));
    assert.equal(ledger.keptBytes, ledger.unacknowledged().join('').length);
  }
}

const command = (name: string, act: (sent: Sent, world: World) => void) => ({
  check: () => true,
  toString: () => name,
  run(sent: Sent, world: World) {
    act(sent, world);
    checkInvariants(sent, world);
  },
});

const side = fc.nat(1);
const commands = [
  fc.tuple(side, fc.integer({ min: 1, max: 30 })).map(([from, count]) =>
    command(`${from} sends ${count}`, (sent, { ends, connected }) => {
      for (let left = count; left > 0; left--) {
        const message = `${from}:${sent[from].length}`;
        sent[from].push(message);
        ends[from].ledger.keep(message);
        if (connected) ends[1 - from].wire.push(message);
      }
    }),
  ),
  fc
    .tuple(side, fc.nat(40))
    .map(([to, count]) => command(`${to} takes ${count}`, (_sent, { ends }) => deliver(ends[to], count))),
  fc.tuple(side, fc.nat(5)).map(([from, lag]) =>
    command(`${from} sends a receipt ${lag} behind`, (_sent, { ends, connected }) => {
      if (connected) ends[1 - from].wire.push(Math.max(ends[from].ledger.received - lag, 0));
    }),
  ),
  fc.constant(command('drop', (_sent, world) => drop(world))),
  fc
    .boolean()
    .map((answered) => command(`resume, answered: ${answered}`, (_sent, world) => resume(world, answered))),
];

test('under any order of sends, receipts, drops and resumes, each side takes exactly what the other sent', () => {
  fc.assert(
    fc.property(fc.commands(commands, { maxCommands: 120, size: 'max' }), (run) => {
      const model: Sent = [[], []];
      const real: World = { ends: [new End(), new End()], connected: true };
      fc.modelRun(() => ({ model, real }), run);
      resume(real, true);
      for (const end of real.ends) deliver(end, Infinity);
      assert.deepEqual([real.ends[1].taken, real.ends[0].taken], model);
    }),
    { seed: SEED, numRuns: 400 },
  );
});

test('a count outside the kept range is refused', () => {
  const ledger = new Ledger<string>();
  for (let n = 0; n < 5000; n++) ledger.keep(String(n));
  ledger.acknowledge(4000);
  assert.deepEqual(
    [3999, 4000, 4000.5, 5000, 5001].map((count) => ledger.canResumeFrom(count)),
    [false, true, false, true, false],
  );
  assert.throws(() => ledger.acknowledge(5001), ProtocolError);
  assert.equal(ledger.unacknowledged()[0], '4000');
});
