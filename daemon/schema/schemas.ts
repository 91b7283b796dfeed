import { types } from 'node:util';
import { ProtocolError, messageOf } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import { readValue } from '../../protocol/values.js';
import { SetupError } from '../base/setup-error.js';
import { fieldsWithBadDefaults } from './bad-defaults.js';
import { bundle } from './bundle.js';
import { Compiled } from './compiled.js';
import { type ConfigCheck, configCheckOf } from './config-check.js';
import { convertsBefore } from './conversions.js';
import { Engines } from './engines.js';
import { type FieldFault, faultsOf, summarise } from './faults.js';
import { type InputCheck, inputCheckOf } from './input-check.js';
import { type Library, emptyLibrary } from './library.js';
import { notesOf } from './notes.js';
import { type JsonSchema, leadingTo, resolveRef } from './pointers.js';
import { type Warn, located } from './read.js';
import { refuseMaps, refuseServerFields } from './room-keywords.js';

export type { InputCheck };

/** Throws a ProtocolError that names the fields in which a value's JSON breaks the schema. */
export type OutputCheck = (json: string | undefined) => void;

/** Returns the first fault of a value, and changes nothing in it. */
export type ValueCheck = (value: unknown) => FieldFault[] | undefined;

/** Compiles an app's schemas. `where` starts the message of the SetupError or the warning about a bad one. */
export class Schemas {
  readonly #library: Library;
  readonly #engines: Engines;
  readonly #warn: Warn;
  readonly #warned = new Set<string>();

  constructor(library: Library = emptyLibrary(), warn: Warn = () => undefined) {
    this.#library = library;
    this.#warn = warn;
    this.#engines = new Engines(library, (schema) => {
      const validate = this.#open(schema, 'A constraint').validator().whole;
      return (value) => this.#engines.memory.during(() => validate(value));
    });
    for (const [name, { check }] of library.constraints) {
      if (types.isAsyncFunction(check))
        warn(`The constraint ${quote(name)}: an async check is not enforced; check this in the handler`);
    }
  }

  /** Returns a JSON Schema that stands alone, with the models that it refers to. */
  bundle(schema: object): JsonSchema {
    return bundle(schema, this.#library);
  }

  /** Like `bundle`, but a bad schema throws a SetupError. */
  bundleOrExplain(schema: object, where: string): JsonSchema {
    return explained(where, () => this.bundle(schema));
  }

  isConstraint(keyword: string): boolean {
    return this.#engines.isConstraint(keyword);
  }

  /** Whether a conversion sees the value before the schema does. */
  convertsBefore(schema: object): boolean {
    return convertsBefore(this.bundle(schema));
  }

  compile(schema: object, where: string): InputCheck {
    return explained(where, () => inputCheckOf(this.#openForInput(schema, where)));
  }

  /** `what` names the value in a failure, such as `The result of "a.b.c"`. */
  compileOutput(schema: object, where: string, what: string): OutputCheck {
    const validate = explained(where, () => {
      const compiled = this.#open(schema, where);
      if (!this.isConstraint('visible'))
        refuseServerFields(compiled.root, (problem) => this.#warnOnce(`${where}: ${problem}`));
      return compiled.validator().whole;
    });
    return (json) => {
      if (this.#engines.memory.during(() => validate(readValue(json)))) return;
      throw new ProtocolError(`${what} breaks its schema: ${summarise(faultsOf(validate.errors))}`);
    };
  }

  compileCheck(schema: object, where: string): ValueCheck {
    const validate = explained(where, () => this.#openAny(schema, where).validator().whole);
    return (value) =>
      this.#engines.memory.during(() => validate(value)) ? undefined : faultsOf(validate.errors);
  }

  compileConfig(schema: object, where: string): ConfigCheck {
    return explained(where, () => {
      const compiled = this.#open(schema, where);
      const converting = leadingTo(compiled.root, (part) => {
        const { decode, conversions } = notesOf(part);
        return decode ?? conversions?.before ?? conversions?.after;
      });
      if (converting.size > 0)
        this.#warnOnce(`${where}: codecs and conversions do not run on the config; convert it in a service`);
      return configCheckOf(compiled);
    });
  }

  #openForInput(schema: object, where: string): Compiled {
    const compiled = this.#open(schema, where);
    const pointers = fieldsWithBadDefaults(compiled);
    if (pointers.length === 0) return compiled;
    for (const pointer of pointers)
      this.#warnOnce(
        `${where}: ${located(pointer, "the default breaks the field's schema, so it is not filled in")}`,
      );
    return new Compiled(() => {
      const root = this.bundle(schema);
      for (const pointer of pointers) delete (resolveRef(root, `#${pointer}`) as JsonSchema).default;
      return root;
    }, this.#engines);
  }

  #open(schema: object, where: string): Compiled {
    const compiled = this.#openAny(schema, where);
    refuseMaps(compiled.root);
    return compiled;
  }

  #openAny(schema: object, where: string): Compiled {
    const warn = (problem: string, model?: string) =>
      this.#warnOnce(`${model === undefined ? where : `The model ${quote(model)}`}: ${problem}`);
    return new Compiled(() => bundle(schema, this.#library, warn), this.#engines);
  }

  #warnOnce(message: string): void {
    if (!this.#warned.has(message)) this.#warn(message);
    this.#warned.add(message);
  }
}

function explained<Result>(where: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw new SetupError(`${where} is not a usable schema: ${messageOf(error)}`);
  }
}
