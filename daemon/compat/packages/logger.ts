import { EventEmitter } from 'node:events';
import { format } from 'node:util';
import type { Logger } from '../../base/log.js';
import type { Bag } from '../callbacks.js';
import { innerObject, withInnerParts } from './inner-parts.js';

const LEVELS: Record<string, Exclude<keyof Logger, 'child'>> = {
  ...({ all: 'debug', trace: 'debug', debug: 'debug', log: 'info', info: 'info', mark: 'info' } as const),
  ...({ warn: 'warn', error: 'error', fatal: 'error' } as const),
};
const RANKS = {
  ...{ ALL: Number.MIN_VALUE, TRACE: 5000, DEBUG: 10_000, INFO: 20_000 },
  ...{ WARN: 30_000, ERROR: 40_000, FATAL: 50_000, OFF: Number.MAX_VALUE },
};
const LOGGER_SETTINGS =
  'setLevel removeLevel addContext removeContext clearContext setParseCallStackFunction';
const PACKAGE_SETTINGS =
  'configure setPinusLogLevel setGlobalLogLevel addAppender loadAppender clearAppenders replaceConsole restoreConsole';

/** The daemon's options decide the level and where lines go, so these methods do nothing. */
const ignoring = (names: string) =>
  Object.fromEntries(names.split(' ').map((name) => [name, () => undefined]));

/** A level of log4js. */
class Level {
  readonly level: number;
  readonly levelStr: string;

  constructor(levelStr: string, level: number) {
    this.level = level;
    this.levelStr = levelStr;
  }

  toString(): string {
    return this.levelStr;
  }

  isEqualTo(other: unknown): boolean {
    return this.level === toLevel(other)?.level;
  }

  isLessThanOrEqualTo(other: unknown): boolean {
    return this.level <= Number(toLevel(other)?.level);
  }

  isGreaterThanOrEqualTo(other: unknown): boolean {
    return this.level >= Number(toLevel(other)?.level);
  }
}

const BY_NAME = new Map(Object.entries(RANKS).map(([name, rank]) => [name, new Level(name, rank)]));

const toLevel = (name: unknown, otherwise?: Level) => BY_NAME.get(String(name).toUpperCase()) ?? otherwise;

/** What all loggers have. Games get a logger for each file, and some for each call. */
const COMMON = withInnerParts(
  Object.assign(Object.create(EventEmitter.prototype) as Bag, ignoring(LOGGER_SETTINGS), {
    ...{ isOffEnabled: () => false, useCallStack: false, callStackSkipIndex: 0, callStackLinesToSkip: 0 },
  }),
  'logger',
  { methods: '_log parseCallStack' },
);

/** A log4js logger that writes to the daemon's log. */
function loggerFor(log: Logger, category: string): Bag {
  const isOn = (level: string) =>
    (log as { isLevelEnabled?(level: string): boolean }).isLevelEnabled?.(level) ?? true;
  const logger = Object.assign(Object.create(COMMON) as Bag, { category, context: {} });
  for (const [name, level] of Object.entries(LEVELS)) {
    logger[name] = (...args: unknown[]) => void (isOn(level) && log[level](format(...args)));
    logger[`is${name[0]!.toUpperCase()}${name.slice(1)}Enabled`] = () => isOn(level);
  }
  logger.isLevelEnabled = (name: unknown) => isOn(LEVELS[String(name).toLowerCase()] ?? 'info');
  logger.level = toLevel(['debug', 'info', 'warn', 'error'].find(isOn) ?? 'off');
  return logger;
}

/** pomelo-logger and pinus-logger. */
export function createLoggerPackage(log: Logger, base: string): Bag {
  const getLogger = (name: unknown = 'default') => {
    const category = String(name).replace(base, '');
    return loggerFor(log.child({ category }), category);
  };
  return {
    ...ignoring(PACKAGE_SETTINGS),
    ...{ getLogger, getDefaultLogger: getLogger, levels: { ...Object.fromEntries(BY_NAME), toLevel } },
    appenders: innerObject('appenders', 'logs go to stderr'),
    layouts: innerObject('layouts', 'choose a form with --log-format'),
  };
}
