import { closeSync, fstatSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { Logger } from '../base/log.js';
import { isSupervised } from './supervisor/supervised.js';

/** SIGBREAK is Ctrl-Break on Windows, which service managers send there. Other systems never raise it. */
const SIGNALS = { SIGINT: 2, SIGTERM: 15, SIGBREAK: 21 };

/** npm passes a terminal's Ctrl-C on, so one keypress arrives twice. */
const SAME_KEYPRESS_MS = 100;
const TERMINAL_CLOSES_MS = 1000;

/** The first signal calls `stop`, and a second exits at once. */
export function onStopSignal(log: Logger, stop: () => void): void {
  let firstAt: number | undefined;
  for (const [signal, number] of Object.entries(SIGNALS)) {
    process.on(signal, () => {
      // On Windows a node shares its supervisor's console, and waits for the supervisor to stop it in its turn.
      if (process.platform === 'win32' && isSupervised()) return;
      if (firstAt === undefined) {
        firstAt = performance.now();
        log.info({ signal }, 'Draining; a second signal exits at once');
        stop();
      } else if (performance.now() - firstAt > SAME_KEYPRESS_MS) process.exit(128 + number);
    });
  }
}

function logsToFile(): boolean {
  try {
    return fstatSync(2).isFile();
  } catch {
    // A process on Windows may have no standard error at all.
    return false;
  }
}

/** SIGHUP calls `reload`. If it comes because the terminal has closed, it calls `stop`, since nobody else could. */
export function onHangUp(reload: () => void, stop: () => void): void {
  // A log that goes to a file, as under nohup, is meant to outlast the terminal.
  const terminal = logsToFile() ? [] : [0, 1, 2].filter(isatty);
  const isClosed = () => process.platform === 'win32' || !terminal.every(isatty);
  // Node aborts as it exits if it cannot put the terminal's settings back.
  process.on('exit', () => terminal.filter((fd) => !isatty(fd)).forEach((fd) => closeSync(fd)));
  process.on('SIGHUP', () => {
    if (isClosed()) return stop();
    // The signal may come just before the terminal is taken away.
    setTimeout(() => isClosed() && stop(), TERMINAL_CLOSES_MS).unref();
    reload();
  });
}

/** Keeps SIGHUP from ending a process that is starting. Returns an `onHangUp` for later, which makes up for a missed reload. */
export function holdHangUps(): typeof onHangUp {
  let isOwed = false;
  let current = { reload: (): void => void (isOwed = true), stop: (): void => process.exit(129) };
  onHangUp(
    () => current.reload(),
    () => current.stop(),
  );
  return (reload, stop) => {
    current = { reload, stop };
    if (isOwed) reload();
  };
}
