// Bugs to plant in a running daemon, to show that the checker finds each kind.
import { Runner } from '../../../dist/daemon/calls/runner.js';
import { ChannelHandle } from '../../../dist/daemon/channels/channel-handle.js';
import { Roster } from '../../../dist/daemon/channels/presence/roster.js';
import { MemberIndex } from '../../../dist/daemon/delivery/member-index.js';
import { RemoteSession } from '../../../dist/daemon/delivery/remote-session.js';
import { RoomHost } from '../../../dist/daemon/rooms/room-host.js';
import { LiveSeat } from '../../../dist/daemon/rooms/seat.js';
import { QueueLink } from '../../../dist/daemon/rooms/matching/queue-link.js';
import { Ticket } from '../../../dist/daemon/rooms/matching/ticket.js';
import { ClientSession } from '../../../dist/daemon/session/client-session.js';
import { Hooks } from '../../../dist/daemon/session/hooks.js';
import { RpcError } from '../../../dist/protocol/errors.js';

const doNothing = () => async () => undefined;
const twice = (real) =>
  function (...args) {
    real.apply(this, args);
    real.apply(this, args);
  };

/** Replaces what the runner does with the calls of one route, on the node that runs them. */
const onRoute = (route, misbehave) => [
  Runner,
  'run',
  (real) =>
    function (call) {
      if (call.method.route !== route || !call.routed) return real.call(this, call);
      const { run } = call.method;
      call.method = { ...call.method, run: (params, ctx) => misbehave(() => run(params, ctx, call), call) };
      real.call(this, call);
    },
];

const BUGS = {
  'a call runs twice': onRoute('game.work', (run) => run().then(run)),
  'a call is answered without running': onRoute('game.work', (_run, { params }) => params.id),
  'a call that ran is said not to': onRoute('game.work', async (run, call) => {
    await run();
    call.ran = 'no';
    throw new RpcError('UNAVAILABLE', 'Planted');
  }),
  'a key is ignored': onRoute('shop.buy', (run, call) => ((call.keyed = undefined), run())),
  'publications are lost': [MemberIndex, 'deliver', doNothing],
  'publications are repeated': [MemberIndex, 'deliver', twice],
  "a nested call's push comes late": onRoute('game.step', (run) => void setTimeout(run, 20)),
  "a room's push is repeated": [LiveSeat, 'deliver', twice],
  'a room has two owners': [
    RoomHost,
    'get',
    (real) =>
      async function (id) {
        // The node forgets a room that still ticks, and starts it again.
        const first = await real.call(this, id);
        if (!first.isTwin && first.clock.tick > 0 && this.rooms.delete(id)) {
          setTimeout(() => this.drop(first), 1000);
          return Object.assign(await real.call(this, id), { isTwin: true });
        }
        return first;
      },
  ],
  'join does nothing': [ChannelHandle, 'join', doNothing],
  'leave does nothing': [ChannelHandle, 'leave', doNothing],
  'set does nothing': [RemoteSession, 'set', doNothing],
  'kick does nothing': [ClientSession, 'kick', doNothing],
  'presence misses a leave': [
    Roster,
    'apply',
    (real) =>
      function (from, change) {
        if (change.is !== 'gone') real.call(this, from, change);
      },
  ],
  'a move looks like a leave': [
    Roster,
    'apply',
    (real) =>
      function (from, change) {
        if (change.moves > 0) setTimeout(() => real.call(this, from, change), 1000);
        else real.call(this, from, change.is === 'moved' ? { ...change, is: 'gone' } : change);
      },
  ],
  'a queue loses a player': [QueueLink, 'onChange', doNothing],
  'a seated player stays in the queue': [
    Ticket,
    'end',
    (real) =>
      function (outcome) {
        if (!outcome?.seat || this.wasSeated) return real.call(this, outcome);
        this.wasSeated = true;
        this.release();
      },
  ],
  'onClose is skipped': [Hooks, 'onClose', doNothing],
  'onClose runs twice': [Hooks, 'onClose', twice],
};

let mend;

/** Without a name, it only removes the bug that was planted before. */
export function plant(name) {
  mend?.();
  if (name === undefined) return;
  const [{ prototype }, method, spoil] = BUGS[name];
  const real = prototype[method];
  prototype[method] = spoil(real);
  mend = () => (prototype[method] = real);
}
