import { SetupError } from '../base/setup-error.js';
import { isLoopback } from './addresses.js';

/** Decides from a WebSocket request's `Origin` and `Host` headers. */
export type OriginCheck = (origin: string | undefined, host: string | undefined) => boolean;

const hostnameOf = (url: string) => URL.parse(url)?.hostname;

/** A client that sends no origin is no browser and could claim any, so it always passes. */
export function createOriginCheck(origins: readonly string[] | undefined): OriginCheck {
  if (!origins) {
    return (origin, host) => {
      if (origin === undefined) return true;
      // Old WebSocket libraries send a bare host.
      const page = hostnameOf(origin.includes('://') ? origin : `http://${origin}`);
      return origin !== 'null' && !!page && (isLoopback(page) || page === hostnameOf(`http://${host ?? ''}`));
    };
  }
  const matchers = origins.map(matcherFor);
  return (origin) => origin === undefined || matchers.some((matches) => matches(origin.toLowerCase()));
}

function matcherFor(entry: string): (origin: string) => boolean {
  if (entry === '*') return () => true;
  const allowed = entry
    .toLowerCase()
    .replace(/\/$/, '')
    .replace(/^(http:.*):80$|^(https:.*):443$/, '$1$2');
  if (allowed !== 'null' && !/^[a-z][a-z\d+.-]*:\/\/(\*\.)?[^\s/*]+$/.test(allowed)) {
    throw new SetupError(
      `origins: cannot read ${JSON.stringify(entry)}; write it as https://game.example.com, https://*.example.com or *`,
    );
  }
  const [scheme = '', domain] = allowed.split('*');
  return (origin) =>
    domain === undefined ? origin === allowed : origin.startsWith(scheme) && origin.endsWith(domain);
}
