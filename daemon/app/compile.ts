import type { Description } from '../../protocol/contract.js';
import { quote } from '../../protocol/text.js';
import { withLogin } from '../access/login.js';
import type { AppHooks, BlockSource, Definition, MembershipStore, NodePicker } from '../api/definition.js';
import type { Logger } from '../base/log.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import { Routes } from '../calls/routes.js';
import { ChannelRules } from '../channels/channel-rules.js';
import type { Config } from '../config/config.js';
import { Dialects } from '../encoding/dialects.js';
import { type RoomKind, compileKinds } from '../rooms/kind.js';
import { roomMethods } from '../rooms/room-calls.js';
import type { ConfigCheck } from '../schema/config-check.js';
import { mergeModels } from '../schema/models.js';
import { Schemas } from '../schema/schemas.js';
import { type ServicePlan, planServices } from '../services/plan.js';
import { type BuiltInHost, builtInMethods } from './built-in.js';
import { describeApp, restrict } from './describe.js';
import { loadWireTables } from './wire-tables.js';

const APP_OPTIONS = ['protos', 'dictionary', 'protobuf', 'models', 'describe', 'store', 'config', 'stock'];
const STORE_CALLS = ['add', 'remove', 'load', 'removeAll'] as const;

export interface CompiledApp {
  readonly routes: Routes;
  readonly rules: ChannelRules;
  readonly roomKinds: ReadonlyMap<string, RoomKind>;
  readonly dialects: Dialects;
  readonly hooks: AppHooks;
  readonly blockSources: readonly BlockSource[];
  readonly pickers: ReadonlyMap<string, NodePicker>;
  /** The first part of each route, such as `chat` in `chat.room.say`, and each kind of room. */
  readonly roles: readonly string[];
  /** Returns the full description, and ignores the option `describe`. */
  readonly describe: () => Description;
  /** The store itself, or the name of the service that is the store. */
  readonly store: MembershipStore | string | undefined;
  readonly services: ServicePlan & { readonly configSchemas: readonly ConfigCheck[] };
}

/** Checks an app and makes it ready to run. Throws a SetupError for a mistake in it. */
export function compileApp(
  definition: Definition,
  config: Config,
  log: Logger,
  host: () => BuiltInHost,
): CompiledApp {
  const { callTimeout, checkOutput } = config;
  for (const options of definition.options) checkKeys(options, APP_OPTIONS, 'createApp()');
  const library = mergeModels(definition.options.flatMap(({ models }) => models ?? []));
  const schemas = new Schemas(library, (message) => log.warn(message));
  // A model that no route uses yet is checked too, so that its mistakes are reported under its own name.
  for (const name of library.models.keys()) schemas.compile({ $ref: name }, `The model ${quote(name)}`);
  const roomKinds = compileKinds(definition.rooms, schemas, config);
  const wrappers = roomMethods(roomKinds, (kind, call, work) => host().rooms.route(kind, call, work));
  const withRooms = { ...definition, methods: [...definition.methods, ...wrappers.keys()] };
  let description: Description | undefined;
  const describe = () => (description ??= describeApp(definition, builtIn, roomKinds, schemas));
  const builtIn = builtInMethods(
    host,
    (_params, ctx) => restrict(describe(), definition, ctx),
    roomKinds.size > 0,
    definition.channels.some(({ options }) => options?.presence),
  );
  const routes = new Routes({
    definition: withRooms,
    builtIn,
    wrappers,
    schemas,
    callTimeout,
    checkOutput,
    log,
  });
  const roles = [
    ...new Set([...[...routes.all.values()].flatMap(({ role }) => role ?? []), ...roomKinds.keys()]),
  ];
  return {
    routes,
    roles,
    describe,
    roomKinds,
    rules: new ChannelRules(definition.channels, schemas, checkOutput),
    dialects: new Dialects(loadWireTables(withRooms, { routes, schemas, checkOutput, log }), config.compress),
    hooks: { ...definition.hooks, onConnect: withLogin(definition.hooks.onConnect, config) },
    blockSources: definition.blockSources,
    pickers: pickersOf(definition, roles),
    store: storeOf(definition),
    services: withConfigChecks(planServices(definition), schemas),
  };
}

function withConfigChecks(plan: ServicePlan, schemas: Schemas): CompiledApp['services'] {
  const compile = (schema: object) => schemas.compileConfig(schema, 'createApp({ config })');
  return { ...plan, configSchemas: plan.configSchemas.map(compile) };
}

function pickersOf({ pickers }: Definition, roles: string[]): Map<string, NodePicker> {
  const byRole = new Map<string, NodePicker>();
  for (const { role, pick } of pickers) {
    const where = `route(${quote(String(role))}, …)`;
    if (!roles.includes(role))
      throw new SetupError(`${where} names no role; a role is the first part of a method's route`);
    if (byRole.has(role)) throw new SetupError(`${where} is declared twice; remove one`);
    byRole.set(role, pick);
  }
  return byRole;
}

function storeOf({ options }: Definition): CompiledApp['store'] {
  const [store, ...more] = new Set(options.flatMap((each) => each.store ?? []));
  if (more.length > 0) throw new SetupError('An app and one that it mounts both have a store; keep one');
  return typeof store === 'object' ? checkStore(store) : store;
}

export function checkStore(given: unknown): MembershipStore {
  const store = given as MembershipStore;
  const missing = STORE_CALLS.find((name) => typeof store?.[name] !== 'function');
  if (missing) throw new SetupError(`createApp({ store }): the store needs a function ${missing}`);
  return store;
}
