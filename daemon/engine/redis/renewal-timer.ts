import { RENEW_MS } from './registry.js';

/** Renewals fall on multiples of this, by the wall clock. */
const STEP_MS = 250;

/**
 * Calls `renew` once a second, and returns a function that stops it.
 * Waking up costs Redis more than a renewal does, so the nodes share a few moments in each second.
 */
export function startRenewals(renew: () => void): () => void {
  const phase = (Math.floor(Date.now() / STEP_MS) * STEP_MS) % RENEW_MS;
  let timer: NodeJS.Timeout;
  function plan(): void {
    const left = RENEW_MS - ((Date.now() - phase) % RENEW_MS);
    // A timer may fire a little early or very late, and must not fire again at once.
    timer = setTimeout(fire, left < STEP_MS ? left + RENEW_MS : left);
  }
  function fire(): void {
    plan();
    renew();
  }
  plan();
  return () => clearTimeout(timer);
}
