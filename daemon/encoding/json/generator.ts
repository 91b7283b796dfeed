import { compileFunction } from 'node:vm';
import type { Shape } from './shapes.js';

/**
 * Writes a function for each object and each array of a shape, which the engine can optimise for that one place. Only
 * numbers of our own go into the source: the names of fields are passed in as constants.
 */
export abstract class Generator {
  readonly #names: string[] = [];
  readonly #indexes = new Map<Shape, number>();
  readonly #functions: string[] = [];

  /** The generated code can use each of `tools` by its name. */
  protected build(main: string, tools: Record<string, unknown>): unknown {
    const source = [
      "'use strict';",
      'const { hasOwnProperty, toString } = Object.prototype;',
      `const { ${Object.keys(tools).join()} } = tools;`,
      ...this.#names.map((_name, index) => `const name${index} = names[${index}];`),
      ...this.#functions,
      `return ${main};`,
    ];
    const make = compileFunction(source.join('\n'), ['tools', 'names']) as (...given: object[]) => unknown;
    return make(tools, this.#names);
  }

  protected constantFor(name: string): string {
    return `name${this.#names.push(name) - 1}`;
  }

  /** The functions of a shape are `object` and `array`, followed by this number. */
  protected indexOf(shape: Shape): number {
    let index = this.#indexes.get(shape);
    if (index !== undefined) return index;
    this.#indexes.set(shape, (index = this.#indexes.size));
    if (shape.fields) this.#functions.push(this.objectSource(index, shape.fields));
    if (shape.items) this.#functions.push(this.arraySource(index, shape.items));
    return index;
  }

  protected abstract objectSource(index: number, fields: Map<string, Shape>): string;
  protected abstract arraySource(index: number, items: Shape): string;
}
