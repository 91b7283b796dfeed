import { quote } from '../../protocol/text.js';
import type { ClientAccess } from '../channels/client-access.js';
import { Rules } from '../channels/rules.js';
import type { Referral } from '../../protocol/handshake.js';
import type { Config } from '../config/config.js';
import type { MembershipStore } from '../engine/memory-storage.js';
import type { Logger } from '../log.js';
import { Dialects } from '../session/dialects.js';
import { SetupError } from '../setup-error.js';
import { builtInMethods } from './built-in.js';
import type { Definition, NodePicker, AppHooks } from './definition.js';
import { Routes } from './routes.js';
import { Schemas } from './schemas.js';
import { loadVocabulary } from './vocabulary.js';

const STORE_CALLS = ['add', 'remove', 'load', 'removeAll'] as const;

/** What the built-in methods reach, once the daemon runs. */
export interface BuiltInHost {
  readonly access: ClientAccess;
  refer(): Referral;
}

export interface CompiledApp {
  readonly routes: Routes;
  readonly rules: Rules;
  readonly dialects: Dialects;
  readonly hooks: AppHooks;
  readonly pickers: ReadonlyMap<string, NodePicker>;
  /** The first parts of its routes. */
  readonly roles: readonly string[];
  readonly store: MembershipStore | undefined;
}

/** Checks an app and makes it ready to run. Throws a SetupError for a mistake in it. */
export function compileApp(
  definition: Definition,
  config: Config,
  log: Logger,
  host: () => BuiltInHost,
): CompiledApp {
  const schemas = new Schemas();
  const builtIn = builtInMethods(definition, host);
  const routes = new Routes({ definition, builtIn, schemas, callTimeout: config.callTimeout, log });
  const roles = [...new Set([...routes.all.values()].flatMap(({ role }) => role ?? []))];
  return {
    routes,
    roles,
    rules: new Rules(definition.channels, schemas),
    dialects: new Dialects(loadVocabulary(definition, routes, schemas), config.compress),
    hooks: definition.hooks,
    pickers: pickersOf(definition, roles),
    store: storeOf(definition),
  };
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

function storeOf({ options }: Definition): MembershipStore | undefined {
  const [store, ...more] = new Set(options.flatMap((each) => each.store ?? []));
  if (more.length > 0) throw new SetupError('An app and one that it mounts both have a store; keep one');
  const missing = store && STORE_CALLS.find((name) => typeof store[name] !== 'function');
  if (missing) throw new SetupError(`createApp({ store }): the store needs a function ${missing}`);
  return store;
}
