import common from '../../schemas/built-in-methods.json' with { type: 'json' };
import forPresence from '../../schemas/presence-methods.json' with { type: 'json' };
import forRooms from '../../schemas/room-methods.json' with { type: 'json' };
import type { Description } from '../../protocol/contract.js';
import type { Referral } from '../../protocol/handshake.js';
import { PRESENCE, type PresenceRequest } from '../../protocol/presence.js';
import { type JoinRequest, ROOM_JOIN, ROOM_LEAVE, ROOM_LIST, ROOM_WATCH } from '../../protocol/rooms.js';
import type { Handler, MethodDefinition } from '../api/definition.js';
import type { ChannelRequests } from '../channels/channel-requests.js';
import type { Channels } from '../channels/channels.js';
import type { LeaveRequest, Rooms } from '../rooms/rooms.js';

const declared = { ...common, ...forPresence, ...forRooms };

type BuiltInRoute = keyof typeof declared;

/** The `sys.*` methods. They are ordinary requests, so stock clients can use them and middleware can guard them. */
export function builtInMethods(
  host: () => BuiltInHost,
  describe: Handler<unknown, Description>,
  hasRooms: boolean,
  hasPresence: boolean,
): MethodDefinition[] {
  const method = <Params>(
    route: BuiltInRoute,
    handler: Handler<Params>,
    serial = false,
  ): MethodDefinition => ({
    kind: 'method',
    route,
    options: { ...declared[route], serial },
    handler: handler as Handler,
  });
  const ofRooms = [
    method<JoinRequest>(ROOM_JOIN, (request, ctx) => host().rooms.join(request, ctx), true),
    method<LeaveRequest>(ROOM_LEAVE, (request, ctx) => host().rooms.leave(request, ctx), true),
    method<{ kind: string }>(ROOM_LIST, ({ kind }) => host().rooms.list(kind)),
    method<{ kind: string; on: boolean }>(
      ROOM_WATCH,
      (request, ctx) => host().rooms.watch(request, ctx),
      true,
    ),
  ];
  const presence = method<PresenceRequest>(
    PRESENCE,
    (request, ctx) => host().channels.presence!.request(request, ctx),
    true,
  );
  return [
    method('sys.ping', () => ({ time: Date.now() })),
    method('sys.echo', (params) => params),
    method('sys.describe', describe),
    method('sys.gate', () => host().refer()),
    // These are serial, so that a slow rule cannot change the order of one client's channel requests.
    method<{ channel: string; history: boolean }>(
      'sys.subscribe',
      ({ channel, history }, ctx) => host().channelRequests.subscribe(channel, history, ctx),
      true,
    ),
    method<{ channel: string }>(
      'sys.unsubscribe',
      ({ channel }, ctx) => host().channelRequests.unsubscribe(channel, ctx),
      true,
    ),
    method<{ channel: string; data: unknown }>(
      'sys.publish',
      ({ channel, data }, ctx) => host().channelRequests.publish(channel, data, ctx),
      true,
    ),
    ...(hasRooms ? ofRooms : []),
    ...(hasPresence ? [presence] : []),
  ];
}

/** The parts of the running daemon that the built-in methods use. */
export interface BuiltInHost {
  readonly channels: Channels;
  readonly channelRequests: ChannelRequests;
  readonly rooms: Rooms;
  refer(): Referral;
}
