import { quote } from '../../protocol/text.js';
import { type ValueWriter, writeValue } from '../../protocol/values.js';
import { type Definition, FALLBACK_ROUTE, type MethodDefinition } from '../api/definition.js';
import { isThenable } from '../base/async.js';
import { matcherFor } from '../base/glob.js';
import type { Logger } from '../base/log.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import { valueWriterFor } from '../base/value-log.js';
import { parseAs } from '../config/config.js';
import type { ParsedRate } from '../config/units.js';
import { routeProblem } from '../encoding/dialects.js';
import { COMPILING_PAYS, JsonReader, JsonWriter } from '../encoding/json/compiled-json.js';
import { containsBytes } from '../schema/bytes.js';
import type { JsonSchema } from '../schema/pointers.js';
import type { OutputCheck, Schemas } from '../schema/schemas.js';
import { staged } from '../session/staged-calls.js';
import type { Method, Run } from './call.js';
import { FailureLog } from './failures.js';
import { Layer } from './middleware.js';
import { RouteNames } from './route-names.js';
import { runStream } from './stream.js';
import { inTransaction } from './transactional.js';

const METHOD_OPTIONS = [
  'input',
  'output',
  'protobuf',
  'description',
  'aliases',
  'timeout',
  'rateLimit',
  'serial',
  'internal',
  'local',
  'transactional',
];
const NOT_FOR_STREAMS = ['internal', 'transactional'];

/** Steps that a method has before its middleware, and between that and its handler or transaction. */
export interface MethodWrapper {
  readonly outer: (run: Run) => Run;
  readonly inner: (run: Run) => Run;
}

const NO_WRAPPER: MethodWrapper = { outer: (run) => run, inner: (run) => run };

export interface RouteParts {
  wrappers: ReadonlyMap<MethodDefinition, MethodWrapper>;
  definition: Definition;
  builtIn: MethodDefinition[];
  schemas: Schemas;
  callTimeout: number;
  checkOutput: boolean;
  log: Logger;
}

/** The app's methods and the built-in ones, checked and compiled. */
export class Routes {
  /** Every method, under its route and under each alias. */
  readonly all = new Map<string, Method>();
  readonly forClients = new Map<string, Method>();
  readonly names = new RouteNames();
  readonly values: ValueWriter;
  fallback: Method | undefined;

  constructor({ definition, builtIn, wrappers, schemas, callTimeout, checkOutput, log }: RouteParts) {
    const values = (this.values = valueWriterFor(log));
    const failures = new FailureLog(log);
    const middleware = definition.middleware.map(({ pattern, run }) => ({
      pattern,
      layer: new Layer(pattern, run, log, failures),
      matches: matcherFor(pattern),
    }));
    const compiledJson = <Codec>(
      Kind: new (bundle: () => JsonSchema) => Codec,
      schema: object | undefined,
    ) => (schema && COMPILING_PAYS ? new Kind(() => schemas.bundle(schema)) : undefined);
    const [fallback, ...more] = definition.fallbacks;
    if (more.length > 0) throw new SetupError('fallback() is declared twice; remove one');
    for (const declared of [...definition.methods, ...builtIn, ...definition.fallbacks]) {
      const { kind, route, options } = declared;
      const where = `The ${kind} ${quote(String(route))}`;
      const ours = builtIn.includes(declared);
      checkKeys(
        options,
        METHOD_OPTIONS.filter((name) => kind === 'method' || !NOT_FOR_STREAMS.includes(name)),
        where,
      );
      if (options.aliases !== undefined && !Array.isArray(options.aliases))
        throw new SetupError(`${where}: aliases must be an array`);
      const names = [route, ...((options.aliases ?? []) as string[])];
      for (const name of ours ? [] : names) checkRoute(name, where);
      const check = options.input && schemas.compile(options.input, `${where}: input`);
      const output =
        options.output &&
        schemas.compileOutput(options.output, `${where}: output`, `The output of ${quote(route)}`);
      const withBytes =
        options.output && containsBytes(schemas.bundle(options.output))
          ? (value: unknown) => values.withBytes(route, value)
          : undefined;
      const lane = options.serial ? (ours ? 'channels' : 'app') : undefined;
      const handler =
        lane === 'channels'
          ? staged(declared.handler)
          : innermost(declared, checkOutput ? output : undefined, withBytes);
      const wrapper = wrappers.get(declared) ?? NO_WRAPPER;
      const run = wrapper.outer(
        middleware
          .filter(({ matches }) => matches(route))
          .reduceRight(
            (inner, { layer }) => layer.around(inner),
            wrapper.inner(options.transactional ? inTransaction(declared, handler, values) : handler),
          ),
      );
      const method: Method = {
        route,
        role: ours || options.local || !route.includes('.') ? undefined : route.slice(0, route.indexOf('.')),
        isStream: kind === 'stream',
        transactional: Boolean(options.transactional),
        check: check?.converts ? undefined : check,
        reader: compiledJson(JsonReader, options.input),
        writer: compiledJson(JsonWriter, options.output),
        timeout:
          options.timeout === undefined
            ? callTimeout
            : (parseAs('timeout', options.timeout, `${where}: timeout`) as number),
        withBytes,
        timeoutName: options.timeout === undefined ? 'callTimeout' : 'timeout',
        rate:
          options.rateLimit === undefined
            ? undefined
            : (parseAs('rate', options.rateLimit, `${where}: rateLimit`) as ParsedRate),
        lane,
        failures,
        run: check?.converts ? (params, ctx, call) => run(check(params, call.emptyTables), ctx, call) : run,
      };
      if (declared === fallback) this.fallback = method;
      for (const name of declared === fallback ? [] : names) {
        if (this.all.has(name))
          throw new SetupError(`The route ${quote(name)} is declared twice; rename or remove one`);
        this.all.set(name, method);
        if (!options.internal) this.forClients.set(name, method);
      }
    }
    const routes = [...this.all.values()].map(({ route }) => route);
    for (const { pattern, matches } of middleware) {
      if (!routes.some(matches) && !(fallback && matches(FALLBACK_ROUTE)))
        log.warn({ pattern }, 'A middleware pattern matches no method, so it guards nothing');
    }
  }

  /** The routes that take an `idempotencyKey`. */
  get keyed(): string[] {
    return [...this.forClients].flatMap(([route, method]) => (method.transactional ? route : []));
  }

  /** Switches to another version's methods. A call that has begun finishes with its old method. */
  replaceWith(next: Routes): void {
    this.fallback = next.fallback;
    for (const table of ['all', 'forClients'] as const) {
      this[table].clear();
      for (const [route, method] of next[table]) this[table].set(route, method);
    }
  }
}

export function checkRoute(route: string, where: string): void {
  const problem = routeProblem(route);
  if (problem !== undefined) throw new SetupError(`${where}: the route ${problem}`);
}

function innermost(
  { kind, handler }: MethodDefinition,
  output: OutputCheck | undefined,
  withBytes: Method['withBytes'],
): Run {
  const checked = !output
    ? withBytes
    : (given: unknown) => {
        const value = withBytes ? withBytes(given) : given;
        output(writeValue(value));
        return value;
      };
  const start: Run = (params, ctx, call) => {
    call.begin();
    return handler(params, ctx);
  };
  if (kind === 'stream') return (params, ctx, call) => runStream(call, start(params, ctx, call), checked);
  if (!checked) return start;
  return (params, ctx, call) => {
    // After `ctx.reply`, nobody gets the result.
    const unlessAnswered = (value: unknown) => (call.answered ? value : checked(value));
    const result = start(params, ctx, call);
    return isThenable(result) ? Promise.resolve(result).then(unlessAnswered) : unlessAnswered(result);
  };
}
