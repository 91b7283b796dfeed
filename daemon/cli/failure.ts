import { RpcError } from '../../protocol/errors.js';
import { printable } from '../base/log-text.js';
import { SetupError } from '../base/setup-error.js';

/** A failure that another process has put into words already. */
export class ReportedFailure extends Error {}

/** What the command prints when it fails: one line for a user's mistake, and the stack for anything else. */
export function describeFailure(error: unknown): string {
  if (error instanceof ReportedFailure) return error.message;
  if (error instanceof RpcError) return printable(`${error.error}: ${error.message}`);
  if (error instanceof SetupError) return printable(error.message);
  return error instanceof Error ? (error.stack ?? error.message) : String(error);
}
