import type { Description } from '../../../protocol/contract.js';
import type { Subschema } from '../../schema/pointers.js';
import { declareRoom } from './lua-rooms.js';
import { Writer, remark, text } from './lua-writer.js';

const HEADER = [
  '---@meta',
  '-- Written by "pomelod types"; run it again instead of editing.',
  '-- Put it in your workspace, and write ---@type app.Client above your call of pomelod.connect.',
].join('\n');

/** Writes annotations for the Lua language server: a class for each object, and a client with an overload for each route. */
export function writeLua({ methods, streams, pushes, channels, rooms = [] }: Description): string {
  const writer = new Writer();
  const typeOf = (schema: Subschema | undefined, wish: string) =>
    writer.type(writer.reader.read(schema), wish);
  const overload = (name: string, parameters: string, returns: string, description?: string) =>
    `---@field ${name} fun(self: app.Client, ${parameters})${returns}${remark(description)}`;
  const signatures = (all: Description['methods']) =>
    all
      .filter(({ route }) => !route.startsWith('sys.'))
      .map(({ route, aliases = [], description, input, output }) => ({
        head: `route: ${[route, ...aliases].map(text).join('|')}, params: ${typeOf(input, `${route} params`)}`,
        result: typeOf(output, `${route} result`),
        description,
      }));
  const withOptions = ['', 'options: pomelod.CallOptions, '];
  const fields = [
    ...signatures(methods).flatMap(({ head, result, description }) => [
      ...withOptions.map((options) =>
        overload(
          'request',
          `${head}, ${options}callback?: fun(err: pomelod.Error?, reply: ${result})`,
          ': pomelod.Request',
          description,
        ),
      ),
      overload('await', `${head}, options?: pomelod.CallOptions`, `: (${result}), (pomelod.Error?)`),
      overload('notify', head, ''),
    ]),
    ...signatures(streams).flatMap(({ head, result, description }) =>
      withOptions.map((options) =>
        overload(
          'stream',
          `${head}, ${options}on_item: fun(item: ${result}), on_end?: pomelod.Done`,
          ': pomelod.Stream',
          description,
        ),
      ),
    ),
    ...pushes.map(({ route, description, schema }) =>
      overload(
        'on_push',
        `route: ${text(route)}, listener: fun(data: ${typeOf(schema, route)})`,
        ': fun()',
        description,
      ),
    ),
    ...rooms.map((room) =>
      overload('rooms', `kind: ${text(room.kind)}`, `: ${declareRoom(writer, room)}`, room.description),
    ),
  ];
  // The language server cannot match a pattern, so users must name a channel's types themselves.
  for (const { pattern, input, output = input, presence } of channels) {
    for (const [suffix, schema] of [
      ['publication', input],
      ['data', output],
      ['info', presence === true ? undefined : presence],
    ] as const) {
      if (schema !== undefined)
        writer.declare(writer.reader.claim(`${pattern} ${suffix}`), writer.reader.read(schema));
    }
  }
  for (const [name, node] of writer.reader.named) writer.declare(name, node);
  return `${[HEADER, ...writer.blocks, ['---@class app.Client: pomelod.Client', ...fields].join('\n')].join('\n\n')}\n`;
}
