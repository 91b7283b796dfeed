import type { RoomDescription } from '../../../protocol/contract.js';
import type { Subschema } from '../../schema/pointers.js';
import { NAMESPACE, type Writer, remark, text } from './lua-writer.js';
import { schemasSeenIn } from './room-schemas.js';
import type { TypeNode } from './type-tree.js';

const WITH_OPTIONS = ['', 'options: pomelod.CallOptions, '];

/** The records that a fixed path leads to, each with the type of its entries. */
function recordsIn(
  writer: Writer,
  given: TypeNode,
  steps: string[],
  above: TypeNode[],
): [string, TypeNode][] {
  const node = given.kind === 'named' ? writer.reader.named.get(given.name) : given;
  if (node?.kind !== 'object' || above.includes(node)) return [];
  if (node.fields.length === 0) return node.rest && steps.length > 0 ? [[steps.join('.'), node.rest]] : [];
  return node.fields.flatMap(({ name, type }) => recordsIn(writer, type, [...steps, name], [...above, node]));
}

/** Writes the classes of one kind of room, and returns the one that `client:rooms(kind)` gives. */
export function declareRoom(writer: Writer, description: RoomDescription): string {
  const { kind, methods, pushes } = description;
  const { reader } = writer;
  const typeOf = (schema: Subschema | undefined, wish: string) =>
    writer.type(reader.read(schema), `${kind} ${wish}`);
  const [room, rooms, info] = ['room', 'rooms', 'room info'].map(
    (wish) => NAMESPACE + reader.claim(`${kind} ${wish}`),
  ) as [string, string, string];
  const method = (self: string, name: string, parameters: string, returns: string, about?: string) =>
    `---@field ${name} fun(self: ${self}${parameters && `, ${parameters}`}): ${returns}${remark(about)}`;
  const withCallback = (self: string, name: string, head: string, callback: string, about?: string) =>
    WITH_OPTIONS.map((options) => method(self, name, head + options + callback, 'pomelod.Request', about));

  const seen = schemasSeenIn(description);
  const stateNode = reader.read(seen.state);
  const state = writer.type(stateNode, `${kind} state`);
  const player = typeOf(seen.player, 'player');
  const me = typeOf(seen.me, 'me');
  const params = typeOf(description.params, 'params');
  const records = [
    ['players', player],
    ...recordsIn(writer, stateNode, [], []).map(([path, entry]) => [
      path,
      writer.type(entry, `${kind} entry`),
    ]),
  ];
  const roomFields = [
    `---@field params ${params}`,
    `---@field state ${state}`,
    `---@field players table<string, ${player}>`,
    `---@field me ${me}`,
    method(room, 'smoothed', '', `{ state: ${state}, players: table<string, ${player}>, me: ${me} }`),
    ...(description.input === undefined
      ? []
      : [method(room, 'input', `input: ${typeOf(description.input, 'input')}`, 'integer')]),
    ...methods.flatMap(({ route, description: about, input, output }) =>
      withCallback(
        room,
        'call',
        `name: ${text(route)}, params: ${typeOf(input, `${route} params`)}, `,
        `callback?: fun(err: pomelod.Error?, reply: ${typeOf(output, `${route} result`)})`,
        about,
      ),
    ),
    ...pushes.map(({ route, description: about, schema }) =>
      method(
        room,
        'on_push',
        `name: ${text(route)}, listener: fun(data: ${typeOf(schema, route)})`,
        'fun()',
        about,
      ),
    ),
    ...records.flatMap(([path, entry]) =>
      ['on_add', 'on_remove'].map((name) =>
        method(room, name, `path: ${text(path)}, listener: fun(entry: ${entry}, key: string)`, 'fun()'),
      ),
    ),
  ];
  const joined = `callback: fun(err: pomelod.Error?, room: ${room})`;
  const roomsFields = [
    ...['join', 'create'].flatMap((name) => [
      ...withCallback(rooms, name, `params: ${params}, `, joined),
      ...(description.params === undefined ? [method(rooms, name, joined, 'pomelod.Request')] : []),
    ]),
    method(rooms, 'join', `params: ${params}, options: pomelod.JoinOptions, ${joined}`, 'pomelod.Request'),
    ...withCallback(rooms, 'join_by_id', 'id: string, ', joined),
    ...withCallback(rooms, 'rejoin', '', `callback: fun(err: pomelod.Error?, room: ${room}?)`),
    ...withCallback(rooms, 'list', '', `callback: fun(err: pomelod.Error?, rooms: ${info}[])`),
    method(rooms, 'watch', `listener: fun(rooms: ${info}[])`, 'fun()'),
  ];
  writer.blocks.push(
    [`---@class ${room}: pomelod.Room`, ...roomFields].join('\n'),
    `---@class ${info}: pomelod.RoomInfo\n---@field params ${params}`,
    [`---@class ${rooms}: pomelod.Rooms`, ...roomsFields].join('\n'),
  );
  return rooms;
}
