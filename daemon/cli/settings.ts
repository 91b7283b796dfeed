import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Options as Flag } from 'yargs';
import { messageOf } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import { OPTIONS, type OptionInfo, type OptionKind, parseOption } from '../config/config.js';
import type { Options } from '../config/options.js';
import { readJsonFile } from '../config/user-files.js';
import { SetupError, checkKeys } from '../setup-error.js';
import { parseListen } from '../transport/addresses.js';
import { createOriginCheck } from '../transport/origins.js';

const DEFAULT_FILE = 'pomelod.json';

const flagName = (name: string) => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
const variableName = (name: string) => `POMELOD_${flagName(name).replaceAll('-', '_').toUpperCase()}`;

function groupOf(name: string, kind: OptionKind): string {
  if (name.startsWith('log')) return 'Logs:';
  if (name.startsWith('max') || kind === 'rate') return 'Limits:';
  return kind === 'duration' || kind === 'timeout' ? 'Times:' : 'Serving:';
}

/** The defaults are only shown, since a flag that was not given must not hide the environment or the file. */
export function optionFlags(): Record<string, Flag> {
  const flags = OPTIONS.map(({ name, kind, description, default: byDefault }): [string, Flag] => [
    flagName(name),
    {
      describe: byDefault ? `${description} [default: ${[byDefault].flat().join(' ')}]` : description,
      group: groupOf(name, kind),
      type: kind === 'switch' ? 'boolean' : 'string',
      array: kind === 'list',
      requiresArg: kind !== 'switch' && kind !== 'threshold',
    },
  ]);
  return Object.fromEntries(flags);
}

/** Flags and variables are text; this gives them the type that a config file would. */
function fromText({ kind }: OptionInfo, given: unknown): unknown {
  if (kind === 'list') return [given].flat().flatMap((entry) => String(entry).split(/\s*,\s*/));
  const text: unknown = [given].flat().at(-1);
  if (typeof text !== 'string') return text;
  if (kind === 'count' && /^\d+$/.test(text)) return Number(text);
  if (kind !== 'switch' && kind !== 'threshold') return text;
  if (/^(true|on|yes|1|)$/i.test(text)) return true;
  return /^(false|off|no|0)$/i.test(text) ? false : text;
}

/** The daemon checks these too, but only here is it known where a value came from. */
function checkEntries(name: keyof Options, value: unknown, where: string): void {
  try {
    if (name === 'listen') parseListen([value].flat() as string[]);
    if (name === 'origins') createOriginCheck([value].flat() as string[]);
  } catch (error) {
    throw new SetupError(messageOf(error).replace(name, () => where));
  }
}

function fromFile(path: string): Record<string, unknown> {
  const content = readJsonFile(path, 'the config file');
  if (!isObject(content))
    throw new SetupError(`${path} must hold an object of options, such as { "maxClients": 1000 }`);
  checkKeys(content, ['$schema', ...OPTIONS.map(({ name }) => name)], path);
  return content;
}

/** A flag wins over the environment, and that over the config file. */
export function gatherOptions(flags: Record<string, unknown>, environment: NodeJS.ProcessEnv): Options {
  const named = (flags.config as string | undefined) ?? (environment.POMELOD_CONFIG || undefined);
  const path = named ?? (existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined);
  const file = path === undefined ? {} : fromFile(path);
  const options: Record<string, unknown> = {};
  for (const option of OPTIONS) {
    const { name, kind } = option;
    const take = (value: unknown, where: string) => {
      parseOption(option, value, where);
      checkEntries(name, value, where);
      options[name] = value;
    };
    const filed = file[name];
    if (path !== undefined && filed !== undefined) {
      const isPath =
        kind === 'path' && typeof filed === 'string' && filed !== '' && !filed.includes('-----BEGIN');
      take(isPath ? resolve(dirname(path), filed) : filed, `${path}: ${name}`);
    }
    const variable = environment[variableName(name)];
    // An empty token is a secret that failed to arrive, and must not leave the daemon open.
    if (variable || (variable === '' && name === 'token'))
      take(fromText(option, variable), variableName(name));
    if (flags[name] !== undefined) take(fromText(option, flags[name]), `--${flagName(name)}`);
  }
  return options;
}
