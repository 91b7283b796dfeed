import { isObject } from '../../protocol/json.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import type { App } from './app.js';
import { checkFunction, checkOptions } from './arguments.js';
import type { ChannelOptions } from './channel-options.js';
import {
  type AppHooks,
  type AppOptions,
  type BlockSource,
  type Definition,
  FALLBACK_ROUTE,
  type Handler,
  type Middleware,
  type NodePicker,
  type PushOptions,
} from './definition.js';
import type { InferChecked, Schema } from './infer.js';
import { defineRoom } from './room-definition.js';
import type { Interceptor, JobDefinition, JobOptions, ServiceDefinition, ServiceOptions } from './service.js';

// A registered symbol, since an app may import another copy of this package than the daemon that runs it.
const DEFINITION = Symbol.for('pomelod.definition');

export function isApp(value: unknown): value is App {
  return isObject(value) && DEFINITION in value;
}

export function definitionOf(app: unknown): Definition {
  if (!isApp(app)) throw new SetupError('That is not an app; make one with createApp()');
  const definition = (app as unknown as Builder)[DEFINITION];
  // An app that was made with the first release's copy of this package has no such list.
  definition.rooms ??= [];
  return definition;
}

/** Records the declarations. `App` has the types, and the daemon checks the whole app when it starts. */
class Builder {
  readonly [DEFINITION]: Definition;

  constructor(options: AppOptions) {
    checkOptions(options, 'createApp()');
    const hooks = { onConnect: [], onDrop: [], onResume: [], onClose: [], onNodes: [] };
    this[DEFINITION] = {
      options: [options],
      methods: [],
      fallbacks: [],
      pushes: [],
      channels: [],
      rooms: [],
      middleware: [],
      pickers: [],
      services: [],
      needs: [],
      interceptors: [],
      jobs: [],
      blockSources: [],
      hooks,
    };
  }

  method(route: string, ...rest: unknown[]): this {
    return this.#declare('method', route, rest);
  }

  stream(route: string, ...rest: unknown[]): this {
    return this.#declare('stream', route, rest);
  }

  fallback(...rest: unknown[]): this {
    const [options, handler] = rest.length < 2 ? [{}, rest[0]] : rest;
    checkFunction(handler, 'The last argument of fallback()');
    checkOptions(options, 'fallback()');
    checkKeys(options, ['timeout', 'rateLimit', 'serial'], 'fallback()');
    this[DEFINITION].fallbacks.push({
      kind: 'method',
      route: FALLBACK_ROUTE,
      options,
      handler: handler as Handler,
    });
    return this;
  }

  channel(pattern: string, options: ChannelOptions = {}): this {
    checkOptions(options, `the channel "${pattern}"`);
    this[DEFINITION].channels.push({ pattern, options: this.#withDefaults(options) });
    return this;
  }

  push(route: string, options: PushOptions = {}): this {
    checkOptions(options, `the push "${route}"`);
    this[DEFINITION].pushes.push({ route, options: this.#withDefaults(options) });
    return this;
  }

  room(kind: string, ...rest: unknown[]): this {
    const [options = {}, declare] = typeof rest[0] === 'function' ? [{}, rest[0]] : rest;
    this[DEFINITION].rooms.push(defineRoom(kind, options, declare));
    return this;
  }

  use(target: string | App, run: Middleware): this {
    if (isApp(target)) return this.#mount(definitionOf(target));
    if (typeof target !== 'string')
      throw new SetupError(`use() takes an app, or a pattern and a function: use('*', fn)`);
    checkFunction(run, `The middleware for "${target}"`);
    this[DEFINITION].middleware.push({ pattern: target, run });
    return this;
  }

  route(role: string, pick: NodePicker): this {
    checkFunction(pick, `The last argument of route("${role}", …)`);
    this[DEFINITION].pickers.push({ role, pick });
    return this;
  }

  service(name: string, factory: ServiceDefinition['factory'], options: ServiceOptions = {}): this {
    if (typeof name !== 'string' || !/^[\w-]+$/.test(name))
      throw new SetupError(`A service's name must be one word, not ${JSON.stringify(name)}`);
    checkFunction(factory, `The second argument of service("${name}", …)`);
    checkOptions(options, `the service "${name}"`);
    this[DEFINITION].services.push({ name, factory, options });
    return this;
  }

  needs(...names: string[]): this {
    this[DEFINITION].needs.push(...names);
    return this;
  }

  intercept(pattern: string, run: Interceptor): this {
    if (typeof pattern !== 'string')
      throw new SetupError(`intercept() takes a pattern and a function: intercept('*', fn)`);
    checkFunction(run, `The interceptor for "${pattern}"`);
    this[DEFINITION].interceptors.push({ pattern, run });
    return this;
  }

  job(name: string, options: JobOptions, run: JobDefinition['run']): this {
    checkOptions(options, `the job "${name}"`);
    checkFunction(run, `The last argument of job("${name}", …)`);
    this[DEFINITION].jobs.push({ name: String(name), options, run });
    return this;
  }

  blockList(source: BlockSource): this {
    checkFunction(source, 'The argument of blockList()');
    this[DEFINITION].blockSources.push(source);
    return this;
  }

  onNodes(hook: unknown): this {
    return this.#hook('onNodes', hook);
  }

  onConnect(hook: unknown): this {
    return this.#hook('onConnect', hook);
  }

  onDrop(hook: unknown): this {
    return this.#hook('onDrop', hook);
  }

  onResume(hook: unknown): this {
    return this.#hook('onResume', hook);
  }

  onClose(hook: unknown): this {
    return this.#hook('onClose', hook);
  }

  #declare(kind: 'method' | 'stream', route: string, rest: unknown[]): this {
    const [options = {}, handler] = rest.length < 2 ? [{}, rest[0]] : rest;
    checkFunction(handler, `The last argument of ${kind}("${route}", …)`);
    checkOptions(options, `the ${kind} "${route}"`);
    this[DEFINITION].methods.push({
      kind,
      route,
      options: this.#withDefaults(options),
      handler: handler as Handler,
    });
    return this;
  }

  #withDefaults<Options extends { protobuf?: boolean }>(options: Options): Options {
    const protobuf = options.protobuf ?? this[DEFINITION].options[0]!.protobuf;
    return protobuf === undefined ? options : { ...options, protobuf };
  }

  #hook(name: keyof AppHooks, hook: unknown): this {
    checkFunction(hook, `The argument of ${name}()`);
    (this[DEFINITION].hooks[name] as unknown[]).push(hook);
    return this;
  }

  #mount({ hooks, ...mounted }: Definition): this {
    const adopt = <Declared extends { options: { protobuf?: boolean } }>(all: Declared[]) =>
      all.map((declared) => ({ ...declared, options: this.#withDefaults(declared.options) }));
    const lists = {
      ...mounted,
      methods: adopt(mounted.methods),
      pushes: adopt(mounted.pushes),
      channels: adopt(mounted.channels),
    };
    const own = this[DEFINITION];
    for (const name of Object.keys(lists) as (keyof typeof lists)[]) addNew(own[name], lists[name]);
    for (const name of Object.keys(hooks) as (keyof AppHooks)[]) addNew(own.hooks[name], hooks[name]);
    return this;
  }
}

/** Several files may use one app, such as a login. Its hooks and middleware must still run only once. */
function addNew(list: unknown[], more: unknown[]): void {
  const known = new Set(list);
  list.push(...more.filter((each) => !known.has(each)));
}

/**
 * Creates an app. Export it as a module's default for `pomelod serve`, or pass it to `serve()`.
 *
 * @example
 * export default createApp()
 *   .method('game.player.greet', () => ({ text: 'Hello' }))
 *   .channel('/lobby', { subscribe: true });
 */
export function createApp<const Config extends Schema | undefined = undefined>(
  options: AppOptions<Config> = {},
): App<never, unknown, InferChecked<Config>> {
  return new Builder(options) as unknown as App<never, unknown, InferChecked<Config>>;
}
