import { createRequire } from 'node:module';
import { isObject } from '../../protocol/json.js';
import { LogOutput } from './log-output.js';
import { shortenFields } from './log-size.js';
import { formatLine } from './log-text.js';
import { safeLogger } from './safe-log.js';
import { mappedStack } from './scripts.js';

interface LogMethod {
  (message: string): void;
  (fields: object, message?: string): void;
}

/** The part of a pino logger that pomelod uses. An error goes in the field `err`. */
export interface Logger {
  /** Logs a detail for developers. */
  debug: LogMethod;
  /** Logs an ordinary event. */
  info: LogMethod;
  /** Logs something that may need attention. */
  warn: LogMethod;
  /** Logs a failure. */
  error: LogMethod;
  /** Returns a logger that adds these fields to each line. */
  child(fields: Record<string, unknown>): Logger;
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error' | 'silent';
export type LogFormat = 'auto' | 'text' | 'json';

const SECRET_FIELDS = ['token', 'password'].flatMap((name) => [name, `*.${name}`, `*.*.${name}`]);

/** Returns a function that turns a line of JSON into what standard error gets. */
export function formatterFor(format: LogFormat): (line: string) => string {
  const { stderr } = process;
  const asText = format === 'text' || (format === 'auto' && stderr.isTTY);
  const colour = stderr.isTTY && stderr.hasColors();
  return (line) => (asText ? formatLine(line, colour) : line);
}

export function createLogger(level: LogLevel, format: LogFormat): Logger {
  // An import would first have Node scan the package for its exports, which takes as long as loading it.
  const { pino } = createRequire(import.meta.url)('pino') as typeof import('pino');
  const formatted = formatterFor(format);
  const output = new LogOutput((lines) =>
    log.error({ lines }, 'The reader of the log fell behind, so lines were dropped'),
  );
  const write = (line: string) => output.write(formatted(line));
  const err = (error: Error): unknown => {
    const fields: unknown = pino.stdSerializers.err(error);
    // pino returns what is no error as it came, and that belongs to the app.
    if (fields !== error && isObject(fields) && typeof fields.stack === 'string')
      fields.stack = mappedStack(fields.stack);
    return fields;
  };
  const log = safeLogger(pino({ level, base: null, redact: SECRET_FIELDS, serializers: { err } }, { write }));
  return log;
}

const LINES_A_SECOND = 20;

/** Lets a few lines of one level through in each second, and reports how many it left out. */
class LineBudget {
  readonly #log: Logger;
  readonly #level: 'warn' | 'error';
  #count = 0;

  constructor(log: Logger, level: 'warn' | 'error') {
    this.#log = log;
    this.#level = level;
  }

  write(fields: object, message: string): void {
    if (this.#count === 0) setTimeout(() => this.#refill(), 1000).unref();
    if (++this.#count <= LINES_A_SECOND) this.#log[this.#level](shortenFields(fields), message);
  }

  #refill(): void {
    const skipped = this.#count - LINES_A_SECOND;
    const what = this.#level === 'warn' ? 'warnings' : 'errors';
    this.#count = 0;
    if (skipped > 0)
      this.#log[this.#level]({ skipped }, `Too many ${what} about clients; some were left out`);
  }
}

/** All parts of a daemon share its logger, and so its limits. */
const budgets = new WeakMap<Logger, [warnings: LineBudget, errors: LineBudget]>();

/** Logs the lines that clients can cause at will, which must not fill the disk. A flood of warnings hides no error. */
export class ClientWarnings {
  readonly #warnings: LineBudget;
  readonly #errors: LineBudget;

  constructor(log: Logger) {
    if (!budgets.has(log)) budgets.set(log, [new LineBudget(log, 'warn'), new LineBudget(log, 'error')]);
    [this.#warnings, this.#errors] = budgets.get(log)!;
  }

  warn(fields: object, message: string): void {
    this.#warnings.write(fields, message);
  }

  error(fields: object, message: string): void {
    this.#errors.write(fields, message);
  }
}
