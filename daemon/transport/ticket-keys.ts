import { createHash, hkdfSync } from 'node:crypto';
import type { TlsOptions } from 'node:tls';

const TICKET_KEYS_BYTES = 48;

/**
 * Returns the same keys in every process that has the secret. They depend on the certificate and on `clientCa`, because
 * a resumed session is not checked again, and so must not pass a port that would refuse its client.
 */
export function ticketKeysFor(secret: string, { cert, ca }: TlsOptions): Buffer {
  const terms = createHash('sha256').update(JSON.stringify({ cert, ca })).digest();
  return Buffer.from(hkdfSync('sha256', secret, terms, 'pomelod TLS tickets', TICKET_KEYS_BYTES));
}
