const TERMINAL_MS = 500;
const LOG_MS = 1000;
const ERASE = '\r\x1b[K';

/** On standard error: one line that a terminal rewrites, or a line a second in a log. */
export class StatusLine {
  text: () => string;
  readonly #timer = setInterval(() => this.#show(), process.stderr.isTTY ? TERMINAL_MS : LOG_MS);

  constructor(text: () => string) {
    this.text = text;
  }

  close(): void {
    clearInterval(this.#timer);
    if (process.stderr.isTTY) process.stderr.write(ERASE);
  }

  #show(): void {
    const { isTTY, columns } = process.stderr;
    process.stderr.write(isTTY ? ERASE + this.text().slice(0, (columns || 80) - 1) : `${this.text()}\n`);
  }
}
