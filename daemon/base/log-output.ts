/** The most log text that waits for a slow reader. Lines past it are counted and dropped. */
const MAX_WAITING_CHARS = 4 * 1024 * 1024;
/** How long an exit waits for the reader to take the last lines. */
const LAST_LINES_MS = 1000;

interface WithHandle {
  _handle?: { setBlocking?(blocking: boolean): unknown };
}

/**
 * A child process that shares our standard error, such as esbuild, makes the pipe blocking for us too. A reader that
 * stalls would then freeze the daemon. Node has no public way to undo that, so without this private call we only lose
 * the protection.
 */
function keepFromBlocking(stream: NodeJS.WriteStream): void {
  if (!stream.isTTY && process.platform !== 'win32') (stream as WithHandle)._handle?.setBlocking?.(false);
}

/** Writes lines to standard error or another stream, and drops them while its reader is too far behind. */
export class LogOutput {
  readonly #onDropped: (lines: number) => void;
  readonly #stream: NodeJS.WriteStream;
  #dropped = 0;

  /** `onDropped` runs when the reader has caught up. */
  constructor(onDropped: (lines: number) => void, stream: NodeJS.WriteStream = process.stderr) {
    this.#onDropped = onDropped;
    this.#stream = stream;
  }

  write(line: string): void {
    const stream = this.#stream;
    if (this.#dropped === 0 && stream.writableLength < MAX_WAITING_CHARS) {
      keepFromBlocking(stream);
      stream.write(line);
    } else if (this.#dropped++ === 0) stream.once('drain', () => this.#reportDropped());
  }

  #reportDropped(): void {
    const lines = this.#dropped;
    this.#dropped = 0;
    this.#onDropped(lines);
  }
}

/** Ends the process when the log is written, or after a moment if its reader has stalled. */
export function exitAfterLog(code: number): void {
  setTimeout(() => process.exit(code), LAST_LINES_MS);
  process.stderr.write('', () => process.exit(code));
}
