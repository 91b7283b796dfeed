import { RpcError } from '../../protocol/errors.js';
import type { Link } from '../link.js';

const CHECK_MS = 500;
const LEAST_CHECKS = 8;
const MOST_CHECKS = 256;

/**
 * Gives up a link that is silent while a room ticks, long before the heartbeats would.
 * It counts timer runs and not time, so a hidden tab or a long frame is no silence.
 */
export class SilenceWatch {
  #link: Link | undefined;
  #timer: ReturnType<typeof setInterval> | undefined;
  #allowedChecks = LEAST_CHECKS;
  #hadWholeState = false;

  /** Watches this link, or none. */
  follow(link: Link | undefined): void {
    if (link === this.#link) return;
    this.#link = link;
    clearInterval(this.#timer);
    if (!link) return;
    this.#hadWholeState = false;
    link.quietChecks = 0;
    this.#timer = setInterval(() => this.#check(link), CHECK_MS);
  }

  onPackage(isWhole: boolean): void {
    // Only a package after the whole state shows that the link keeps up.
    if (!isWhole) this.#allowedChecks = LEAST_CHECKS;
    this.#hadWholeState = true;
  }

  #check(link: Link): void {
    if (++link.quietChecks <= this.#allowedChecks) return;
    const seconds = (this.#allowedChecks * CHECK_MS) / 1000;
    // A browser shows nothing of a message until all of it is there, so a large state on a slow link looks like silence.
    if (!this.#hadWholeState) this.#allowedChecks = Math.min(this.#allowedChecks * 2, MOST_CHECKS);
    link.lose(new RpcError('TIMEOUT', `The daemon was silent for ${seconds} seconds in a room that ticks`));
  }
}
