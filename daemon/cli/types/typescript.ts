import type { Description, RoomDescription } from '../../../protocol/contract.js';
import { printable } from '../../base/log-text.js';
import type { Subschema } from '../../schema/pointers.js';
import { schemasSeenIn } from './room-schemas.js';
import { type TypeField, type TypeNode, TypeReader } from './type-tree.js';

const HEADER =
  '// Written by "pomelod types"; run it again instead of editing. Use it as new Client<App>(url).';

const text = (value: unknown) => printable(JSON.stringify(value));

/** Writes a description as a comment, and escapes any text that would end the comment. */
const comment = (description: string | undefined, indent: string) =>
  description === undefined ? '' : `${indent}/** ${printable(description).replaceAll('*/', '*\\/')} */\n`;

function write(node: TypeNode, indent: string): string {
  const grouped = (part: TypeNode) =>
    part.kind === 'union' || part.kind === 'intersection' ? `(${write(part, indent)})` : write(part, indent);
  switch (node.kind) {
    case 'any':
      return 'unknown';
    case 'integer':
      return 'number';
    case 'bytes':
      return 'Uint8Array';
    case 'literal':
      return text(node.value);
    case 'named':
      return node.name;
    case 'array':
      return `${grouped(node.of)}[]`;
    case 'tuple': {
      const parts = node.parts.map((part, at) =>
        at < node.required ? write(part, indent) : `${grouped(part)}?`,
      );
      return `[${[...parts, ...(node.rest ? [`...${grouped(node.rest)}[]`] : [])].join(', ')}]`;
    }
    case 'union':
    case 'intersection':
      return node.parts.map(grouped).join(node.kind === 'union' ? ' | ' : ' & ') || 'never';
    case 'object': {
      const inner = `${indent}  `;
      const line = ({ name, type, optional, description }: TypeField) =>
        `${comment(description, inner)}${inner}${/^[A-Za-z_$][\w$]*$/.test(name) ? name : text(name)}${optional ? '?' : ''}: ${write(type, inner)};\n`;
      const lines = [
        ...node.fields.map(line),
        ...(node.rest ? [`${inner}[key: string]: ${write(node.rest, inner)};\n`] : []),
      ];
      return lines.length === 0 ? 'object' : `{\n${lines.join('')}${indent}}`;
    }
    default:
      return node.kind;
  }
}

/** `/room/:id` matches `` `/room/${string}` ``. */
function namesOf(pattern: string): string {
  const segments = pattern
    .split('/')
    .map((segment) =>
      /^(:.+|\*\*?)$/.test(segment) ? '${string}' : printable(segment.replace(/[`$\\]/g, '\\$&')),
    );
  return `\`${segments.join('/')}\``;
}

/** Writes a module with no imports. A client uses its type `App` in place of `typeof app`. */
export function writeTypeScript({ methods, streams, pushes, channels, rooms = [] }: Description): string {
  const reader = new TypeReader(['App', 'Entry', 'Uint8Array']);
  const entry = (
    kind: string,
    route: string,
    description: string | undefined,
    schemas: Record<string, Subschema | undefined>,
    more = '',
  ) => {
    const types = Object.entries(schemas).map(
      ([name, schema]) => `      ${name}: ${write(reader.read(schema), '      ')};\n`,
    );
    return `${comment(description, '  ')}  | {\n      kind: "${kind}";\n      route: ${route};\n${types.join('')}${more}    }`;
  };
  const calls = (kind: string, all: Description['methods']) =>
    all
      .filter(({ route }) => !route.startsWith('sys.'))
      .map(({ route, aliases = [], description, input, output }) =>
        entry(kind, [route, ...aliases].map(text).join(' | '), description, { input, output }),
      );
  const pushEntries = (all: Description['pushes']) =>
    all.map(({ route, description, schema }) => entry('push', text(route), description, { output: schema }));
  const roomEntry = (room: RoomDescription) => {
    const members = [...calls('method', room.methods), ...pushEntries(room.pushes)].join('\n') || '  never';
    const schemas = { params: room.params, ...schemasSeenIn(room), input: room.input ?? false };
    const more = `      members:\n${members.replace(/^/gm, '      ')};\n`;
    return entry('room', text(room.kind), room.description, schemas, more);
  };
  const entries = [
    ...calls('method', methods),
    ...calls('stream', streams),
    ...pushEntries(pushes),
    ...channels.map(({ pattern, description, input, output = input }) =>
      entry('channel', namesOf(pattern), description, { input, output }),
    ),
    ...channels.flatMap(({ pattern, presence }) =>
      presence === undefined ? [] : entry('presence', namesOf(pattern), undefined, { output: presence }),
    ),
    ...rooms.map(roomEntry),
  ];
  const blocks = [
    HEADER,
    ...[...reader.named].map(([name, node]) => `export type ${name} = ${write(node, '')};`),
    `export type Entry =\n${entries.join('\n') || '  never'};`,
    `export type App = { readonly "~contract"?: { entries: Entry } };`,
  ];
  return `${blocks.join('\n\n')}\n`;
}
