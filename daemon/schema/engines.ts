import { Ajv, type Options } from 'ajv';
import { Ajv2019 } from 'ajv/dist/2019.js';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { bytesKeyword } from './bytes.js';
import isDraft7 from './draft-7.check.js';
import { addAllFormats } from './formats.js';
import {
  codeCheckKeyword,
  codePatternKeyword,
  codeRefKeyword,
  constraintKeyword,
  emptyTableKeyword,
} from './keywords.js';
import type { Library } from './library.js';
import { Memory } from './memory.js';
import type { Template } from './templates.js';
import { addValueKeywords } from './value-keywords.js';

const DRAFTS = { 7: Ajv, 2019: Ajv2019, 2020: Ajv2020 };
export type Draft = keyof typeof DRAFTS;

const ignore = () => undefined;

const OPTIONS: Options = {
  allowUnionTypes: true,
  allowMatchingProperties: true,
  addUsedSchema: false,
  strictTypes: false,
  strictTuples: false,
  // With JSON pointers as paths, ajv escapes a key again for each value under it, which takes quadratic time.
  jsPropertySyntax: true,
  // Every complaint of strict mode stops the start, except the one about defaults, which we fill in ourselves.
  strictSchema: 'log',
  logger: {
    log: ignore,
    error: ignore,
    warn(message: unknown) {
      if (/^strict mode: (?!default is ignored)/.test(String(message))) throw new Error(String(message));
    },
  },
};

/** Patterns are Unicode patterns. One that is valid only without that flag, such as `\-` or `\_`, is read without it. */
function regExpOf(source: string): RegExp {
  try {
    return new RegExp(source, 'u');
  } catch {
    return new RegExp(source);
  }
}

/** Compiling the meta-schema takes longer than all of a small app's schemas. So ajv does it only to explain a fault. */
function passValidSchemas(ajv: Ajv): void {
  const validate = ajv.validateSchema.bind(ajv);
  ajv.validateSchema = (schema, throws) => isDraft7(schema) || validate(schema, throws);
}

/** An app's instances of ajv, one for each set of options, and what they share. */
export class Engines {
  readonly memory = new Memory();
  readonly #library: Library;
  readonly #compileComposed: (schema: object) => (value: unknown) => boolean;
  readonly #instances = new Map<string, Ajv>();
  readonly #patterns = new Map<string, Pick<RegExp, 'test'>>();
  #lastKey = 0;

  constructor(library: Library, compileComposed: (schema: object) => (value: unknown) => boolean) {
    this.#library = library;
    this.#compileComposed = compileComposed;
  }

  isConstraint(keyword: string): boolean {
    return this.#library.constraints.has(keyword);
  }

  /** A name under which a schema can be added to an instance. */
  newKey(): string {
    return `schema${++this.#lastKey}`;
  }

  addTemplate(template: Template): void {
    // ajv tells patterns apart by their text.
    const matcher = { test: (text: string) => template.test(text), toString: () => template.source };
    this.#patterns.set(template.source, matcher);
  }

  pattern(source: string): Pick<RegExp, 'test'> {
    if (!this.#patterns.has(source)) this.#patterns.set(source, regExpOf(source));
    return this.#patterns.get(source)!;
  }

  instance(draft: Draft, options: Options): Ajv {
    const key = draft + JSON.stringify(options);
    let ajv = this.#instances.get(key);
    if (!ajv) {
      const regExp = Object.assign((source: string) => this.pattern(source), { code: 'pattern' });
      // A schema has passed the meta-schema before its faults are listed. V8 does the work of ajv's slow optimiser.
      const validateSchema = !options.allErrors;
      ajv = new DRAFTS[draft]({ ...OPTIONS, ...options, validateSchema, code: { regExp, optimize: false } });
      if (draft === 7) passValidSchemas(ajv);
      addAllFormats(ajv);
      addValueKeywords(ajv, this.memory);
      ajv.addVocabulary([
        emptyTableKeyword,
        bytesKeyword,
        codeRefKeyword,
        codeCheckKeyword,
        codePatternKeyword,
      ]);
      for (const [name, constraint] of this.#library.constraints)
        ajv.addKeyword(constraintKeyword(name, constraint, this.#compileComposed));
      this.#instances.set(key, ajv);
    }
    return ajv;
  }
}
