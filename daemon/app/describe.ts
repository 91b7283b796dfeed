import type { Description, RoomDescription } from '../../protocol/contract.js';
import { RpcError } from '../../protocol/errors.js';
import type { Context } from '../api/context.js';
import type { Definition, Described, MethodDefinition } from '../api/definition.js';
import type { RoomKind } from '../rooms/kind.js';
import type { Schemas } from '../schema/schemas.js';

/** Lists all that clients can use. Each schema stands alone, with the models that it refers to under `definitions`. */
export function describeApp(
  { methods, pushes, channels }: Definition,
  builtIn: MethodDefinition[],
  roomKinds: ReadonlyMap<string, RoomKind>,
  schemas: Schemas,
): Description {
  const whole = (schema: object | undefined) => schema && schemas.bundle(schema);
  const permission = (rule: unknown) => (typeof rule === 'function' ? 'rule' : rule === true);
  const listed = (wanted: MethodDefinition['kind']) =>
    [...methods, ...builtIn]
      .filter(({ kind, options }) => kind === wanted && !options.internal)
      .map(({ route, options: { description, aliases, input, output } }) => ({
        route,
        description,
        aliases: aliases && [...aliases],
        input: whole(input),
        output: whole(output),
      }));
  const describeRoom = ({ name, options, seats, shape, methods, pushes }: RoomKind): RoomDescription => ({
    kind: name,
    description: options.description,
    seats,
    tickRate: options.tickRate,
    listed: options.listed ?? false,
    params: whole(options.params),
    ...shape.described,
    input: whole(options.input),
    methods: [...methods]
      .filter(([, method]) => !method.options.internal)
      .map(
        ([
          route,
          {
            options: { description, input, output },
          },
        ]) => ({ route, description, input: whole(input), output: whole(output) }),
      ),
    pushes: [...pushes].map(([route, { description, schema }]) => ({
      route,
      description,
      schema: whole(schema),
    })),
  });
  return {
    methods: listed('method'),
    streams: listed('stream'),
    pushes: pushes.map(({ route, options }) => ({
      route,
      description: options.description,
      schema: whole(options.schema),
    })),
    channels: channels.map(
      ({ pattern, options: { description, subscribe, publish, input, output, presence, presenceInfo } }) => ({
        pattern,
        description,
        subscribe: permission(subscribe),
        publish: permission(publish),
        input: whole(input),
        output: whole(output),
        ...(presence && { presence: whole(presenceInfo) ?? true }),
      }),
    ),
    ...(roomKinds.size > 0 && { rooms: [...roomKinds.values()].map(describeRoom) }),
  };
}

/** Returns the part of a description that the app lets this caller see. */
export function restrict(
  { methods, streams, pushes, channels, rooms }: Description,
  { options }: Definition,
  ctx: Context,
): Description {
  const rules = options.map(({ describe = true }) => describe);
  if (rules.includes(false)) throw new RpcError('FORBIDDEN', 'This app does not describe itself');
  const shows = (kind: Described['kind'], route: string) =>
    rules.every((rule) => typeof rule !== 'function' || rule({ kind, route }, ctx) === true);
  return {
    methods: methods.filter(({ route }) => shows('method', route)),
    streams: streams.filter(({ route }) => shows('stream', route)),
    pushes: pushes.filter(({ route }) => shows('push', route)),
    channels: channels.filter(({ pattern }) => shows('channel', pattern)),
    ...(rooms && { rooms: rooms.filter(({ kind }) => shows('room', kind)) }),
  };
}
