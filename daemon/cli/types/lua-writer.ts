import { printable } from '../../base/log-text.js';
import { type TypeNode, TypeReader } from './type-tree.js';

export const NAMESPACE = 'app.';

export const text = (value: unknown) => printable(JSON.stringify(value));

/** Writes a description on one line, so that its text cannot start an annotation. */
export const remark = (description: string | undefined) =>
  description === undefined ? '' : ` # ${printable(description)}`;

/** The language server has no way to write an object's type across lines, so each object becomes a class. */
export class Writer {
  readonly blocks: string[] = [];
  /** An object that is written twice keeps its first class. */
  readonly #classes = new Map<TypeNode, string>();
  readonly reader = new TypeReader(['Client']);

  /** `wish` is the name for a class, should the type need one. */
  type(node: TypeNode, wish: string): string {
    switch (node.kind) {
      case 'never':
        return 'nil';
      case 'null':
        return 'pomelod.Null';
      case 'bytes':
        return 'string';
      case 'literal':
        return typeof node.value === 'number' && !Number.isSafeInteger(node.value)
          ? 'number'
          : text(node.value);
      case 'named':
        return NAMESPACE + node.name;
      case 'array':
        return `${this.#grouped(node.of, `${wish} item`)}[]`;
      case 'tuple':
        // The language server knows only tuples of a fixed length.
        return node.parts.length === 0 || node.rest || node.required < node.parts.length
          ? 'table'
          : `[${node.parts.map((part) => this.type(part, `${wish} item`)).join(', ')}]`;
      case 'union':
        return node.parts.map((part) => this.type(part, wish)).join('|') || 'nil';
      case 'intersection':
        return this.#merged(node.parts, wish);
      case 'object':
        if (node.fields.length === 0)
          return node.rest ? `table<string, ${this.type(node.rest, `${wish} value`)}>` : 'table';
        if (!this.#classes.has(node)) this.#classes.set(node, this.declare(this.reader.claim(wish), node));
        return NAMESPACE + this.#classes.get(node);
      default:
        return node.kind;
    }
  }

  declare(name: string, node: TypeNode): string {
    if (node.kind !== 'object' || node.fields.length === 0) {
      this.blocks.push(`---@alias ${NAMESPACE}${name} ${this.type(node, `${name} value`)}`);
      return name;
    }
    const fields = node.fields.map(({ name: field, type, optional, description }) => {
      const key =
        /^[A-Za-z_]\w*$/.test(field) && !/^(public|private|protected|package)$/.test(field)
          ? field
          : `[${text(field)}]`;
      return `---@field ${key}${optional ? '?' : ''} ${this.type(type, `${name} ${field}`)}${remark(description)}`;
    });
    this.blocks.push([`---@class ${NAMESPACE}${name}`, ...fields].join('\n'));
    return name;
  }

  #grouped(node: TypeNode, wish: string): string {
    return node.kind === 'union' ? `(${this.type(node, wish)})` : this.type(node, wish);
  }

  #merged(parts: TypeNode[], wish: string): string {
    const resolved = parts.map((part) =>
      part.kind === 'named' ? (this.reader.named.get(part.name) ?? part) : part,
    );
    if (!resolved.every((part) => part.kind === 'object')) return this.type(parts[0]!, wish);
    return this.type(
      { kind: 'object', fields: resolved.flatMap(({ fields }) => fields), rest: undefined },
      wish,
    );
  }
}
