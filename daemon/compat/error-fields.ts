import { messageOf } from '../../protocol/errors.js';
import type { Bag } from './callbacks.js';

/**
 * The fields of a log line for whatever a game gave as an error. An Error comes back from an RPC as a plain object, and
 * is logged as the Error that it was. Other objects, such as `{ code: 401 }`, keep their content.
 */
export function errorFields(error: unknown): { err: unknown } | { why: unknown } {
  if (error instanceof Error) return { err: error };
  if (typeof error !== 'object' || error === null) return { why: messageOf(error) };
  const { stack, message } = error as Bag;
  if (typeof stack !== 'string') return { why: error };
  // After a second RPC, only the stack still has the message.
  const text = typeof message === 'string' ? message : stack.split('\n', 1)[0]!.replace(/^\w*Error: /, '');
  return { err: Object.defineProperty(Object.assign(new Error(text), error), 'stack', { value: stack }) };
}
