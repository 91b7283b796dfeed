import type { Logger } from '../log.js';

const SIGNALS = { SIGINT: 2, SIGTERM: 15 };

/** npm passes a terminal's Ctrl-C on, so one keypress arrives twice. */
const SAME_KEYPRESS_MS = 100;

/** The first signal calls `stop`, and a second exits at once. */
export function onStopSignal(log: Logger, stop: () => void): void {
  let firstAt: number | undefined;
  for (const [signal, number] of Object.entries(SIGNALS)) {
    process.on(signal, () => {
      if (firstAt === undefined) {
        firstAt = performance.now();
        log.info({ signal }, 'Draining; a second signal exits at once');
        stop();
      } else if (performance.now() - firstAt > SAME_KEYPRESS_MS) process.exit(128 + number);
    });
  }
}
