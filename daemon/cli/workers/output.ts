import { fstatSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { type LogFormat, type Logger, formatterFor } from '../../base/log.js';
import { LogOutput } from '../../base/log-output.js';

/** A longer line is passed on in parts. */
const MAX_LINE_CHARS = 1024 * 1024;
/** How a worker's own logger begins a line. */
const LOG_LINE = /^\{"level":\d+,"time":\d+,"worker":/;

function goToOnePlace(): boolean {
  try {
    const [out, err] = [fstatSync(1), fstatSync(2)];
    return out.ino !== 0 && out.dev === err.dev && out.ino === err.ino;
  } catch {
    return false;
  }
}

/** A line of JSON stays one. */
function tagged(line: string, worker: number): string {
  const isObject = line.startsWith('{"') && line.trimEnd().endsWith('}');
  return isObject ? `{"worker":${worker},${line.slice(1)}\n` : `[worker ${worker}] ${line}\n`;
}

function readLines(stream: Readable, onLine: (line: string) => void): Promise<void> {
  let rest = '';
  const flush = () => {
    if (rest !== '') onLine(rest);
    rest = '';
  };
  stream.setEncoding('utf8').on('data', (text: string) => {
    const lines = text.split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop()!;
    lines.forEach(onLine);
    if (rest.length > MAX_LINE_CHARS) flush();
  });
  return new Promise<void>((ended) => stream.on('close', ended).on('error', () => ended())).then(flush);
}

/** Writes what the workers print, a whole line at a time. If they shared our pipe, their long lines would mix. */
export class WorkersOutput {
  readonly #format: (line: string) => string;
  readonly #stderr: LogOutput;
  readonly #stdout: LogOutput;
  readonly #reading = new Set<Promise<unknown>>();

  constructor(format: LogFormat, log: Logger) {
    const onDropped = (lines: number) =>
      log.error({ lines }, 'The reader of the log fell behind, so lines were dropped');
    this.#format = formatterFor(format);
    this.#stderr = new LogOutput(onDropped);
    // Two streams to one pipe could mix their lines too.
    this.#stdout = goToOnePlace() ? this.#stderr : new LogOutput(onDropped, process.stdout);
  }

  take(worker: number, stdout: Readable, stderr: Readable): void {
    const reading: Promise<unknown> = Promise.all([
      readLines(stdout, (line) => this.#stdout.write(tagged(line, worker))),
      readLines(stderr, (line) => this.#stderr.write(this.#asLogLine(line) ?? tagged(line, worker))),
    ]).then(() => this.#reading.delete(reading));
    this.#reading.add(reading);
  }

  /** Resolves once the workers that have ended are read to their last line, and those are written. */
  async finished(): Promise<void> {
    await Promise.all(this.#reading);
    await new Promise((written) => process.stdout.write('', written));
  }

  #asLogLine(line: string): string | undefined {
    try {
      return LOG_LINE.test(line) ? this.#format(`${line}\n`) : undefined;
    } catch {
      // The worker died in the middle of the line.
      return undefined;
    }
  }
}
