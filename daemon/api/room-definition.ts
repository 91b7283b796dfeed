import { quote } from '../../protocol/text.js';
import { SetupError } from '../base/setup-error.js';
import { checkFunction, checkOptions } from './arguments.js';
import type { Handler, MethodOptions, PushOptions } from './definition.js';
import type { RoomOptions } from './room.js';
import type { RoomBuilder } from './room-builder.js';

type HookName = 'onCreate' | 'onLoad' | 'onJoin' | 'onMatch' | 'onLeave' | 'onTick' | 'onEnd';

export type RoomHooks = { [Name in HookName]?: Parameters<RoomBuilder[Name]>[0] };
export type TimerRun = Parameters<RoomBuilder['timer']>[1];
export type GivenView = Parameters<RoomBuilder['view']>[1];

/** A kind of room as plain data. */
export interface RoomDefinition {
  kind: string;
  options: RoomOptions;
  hooks: RoomHooks;
  methods: Map<string, { options: MethodOptions; handler: Handler }>;
  timers: Map<string, TimerRun>;
  pushes: Map<string, PushOptions>;
  views: Map<string, GivenView>;
}

/** Records the declarations. `RoomBuilder` has the types. */
class Recorder {
  readonly #room: RoomDefinition;
  readonly #where: string;

  constructor(room: RoomDefinition) {
    this.#room = room;
    this.#where = `the room ${quote(room.kind)}`;
  }

  onCreate(hook: unknown): this {
    return this.#hook('onCreate', hook);
  }

  onLoad(hook: unknown): this {
    return this.#hook('onLoad', hook);
  }

  onJoin(hook: unknown): this {
    return this.#hook('onJoin', hook);
  }

  onLeave(hook: unknown): this {
    return this.#hook('onLeave', hook);
  }

  onTick(hook: unknown): this {
    return this.#hook('onTick', hook);
  }

  onMatch(hook: unknown): this {
    return this.#hook('onMatch', hook);
  }

  onEnd(hook: unknown): this {
    return this.#hook('onEnd', hook);
  }

  method(name: string, ...rest: unknown[]): this {
    const [options = {}, handler] = rest.length < 2 ? [{}, rest[0]] : rest;
    checkFunction(handler, `The last argument of method("${name}", …) in ${this.#where}`);
    checkOptions(options, `the method "${name}" of ${this.#where}`);
    return this.#add('method', this.#room.methods, name, { options, handler: handler as Handler });
  }

  timer(name: string, run: TimerRun): this {
    checkFunction(run, `The last argument of timer("${name}", …) in ${this.#where}`);
    return this.#add('timer', this.#room.timers, name, run);
  }

  push(name: string, options: PushOptions = {}): this {
    checkOptions(options, `the push "${name}" of ${this.#where}`);
    return this.#add('push', this.#room.pushes, name, options);
  }

  view(path: string, rule: GivenView): this {
    return this.#add('view', this.#room.views, path, rule);
  }

  #add<Value>(what: string, table: Map<string, Value>, name: string, value: Value): this {
    if (typeof name !== 'string' || name === '')
      throw new SetupError(
        `The first argument of ${what}() in ${this.#where} must be text that is not empty`,
      );
    if (table.has(name))
      throw new SetupError(`The ${what} ${quote(name)} of ${this.#where} is declared twice; remove one`);
    table.set(name, value);
    return this;
  }

  #hook(name: HookName, hook: unknown): this {
    checkFunction(hook, `The argument of ${name}() in ${this.#where}`);
    if (this.#room.hooks[name])
      throw new SetupError(`${name}() of ${this.#where} is declared twice; put both in one function`);
    Object.assign(this.#room.hooks, { [name]: hook });
    return this;
  }
}

export function defineRoom(kind: unknown, options: unknown, declare: unknown = () => undefined) {
  if (typeof kind !== 'string' || !/^[\w-]{1,64}$/.test(kind) || kind === 'sys')
    throw new SetupError(`A room's kind must be one word other than "sys", not ${JSON.stringify(kind)}`);
  checkOptions(options, `the room "${kind}"`);
  checkFunction(declare, `The last argument of room("${kind}", …)`);
  const room: RoomDefinition = {
    kind,
    options,
    hooks: {},
    methods: new Map(),
    timers: new Map(),
    pushes: new Map(),
    views: new Map(),
  };
  if ((declare as (builder: Recorder) => unknown)(new Recorder(room)) instanceof Promise)
    throw new SetupError(`The last argument of room("${kind}", …) only declares, so it must not be async`);
  return room;
}
