/** The echoes reply with their parameters; `join` and `blast` with `{}`. */
export type Method = 'echo' | 'echoMany' | 'echoRich' | 'join' | 'blast';

export interface Call {
  /** No two unanswered calls of a connection share one. */
  id: number;
  method: Method;
  params: object;
  /** The only reply that passes. */
  reply: object;
  onReply: () => void;
}

/**
 * One client of a server under load. A message that nobody expects, or a closed link, is thrown as an uncaught
 * exception, which ends the generator and so fails the row.
 */
export interface Connection {
  /** Returns the function that makes the call, and may make it again after each reply. */
  prepare(call: Call): () => void;
  /** The next `count` pushes must carry `data`. `onAll` follows the last of them. */
  expectPushes(data: object, count: number, onAll: () => void): void;
}

export interface Address {
  port: number;
  /** The certificate to trust, as PEM text. With it, the connection is TLS. */
  ca: string | undefined;
}

export type Connect = (address: Address) => Promise<Connection>;

export const HOST = '127.0.0.1';
export const PUSH_ROUTE = 'onTick';

export const routeOf = (method: Method) => `bench.main.${method}`;

export function unexpected(shown: string): Error {
  return new Error(`The server sent a wrong reply or push: ${JSON.stringify(shown.slice(0, 200))}`);
}
