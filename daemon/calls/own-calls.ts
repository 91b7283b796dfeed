import { type Ran, RpcError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import { copyValue } from '../../protocol/values.js';
import type { CallOptions } from '../api/context.js';
import type { Session } from '../api/session.js';
import { parseAs } from '../config/config.js';
import type { Nodes } from '../engine/nodes.js';
import { Call, type Caller, wrongKind } from './call.js';
import type { Routes } from './routes.js';
import type { Runner } from './runner.js';

/** Values are copied as JSON, so that a call behaves alike whether or not it leaves the process. */
export const copy = copyValue;

/** The errors that have told a caller whether its call ran. */
const reported = new WeakSet<RpcError>();

/**
 * Returns the error with the given `ran`. The caller gets the very object that was thrown, unless that is frozen or
 * has told another caller something else.
 */
function withRan(error: RpcError, ran: Ran): RpcError {
  const fits = error.ran === ran || (!reported.has(error) && Reflect.set(error, 'ran', ran));
  reported.add(error);
  if (fits) return error;
  const { message, code, details, cause, stack } = error;
  const other = new RpcError(error.error, message, { code, details, cause, ran });
  other.stack = stack;
  reported.add(other);
  return Object.setPrototypeOf(
    Object.assign(other, { ...error, ran }),
    Reflect.getPrototypeOf(error),
  ) as RpcError;
}

/** Runs a call that the app itself makes. It skips `serial` and rate limits, which are about a client's calls. */
export function callMethod(
  { routes, runner, nodes }: { routes: Routes; runner: Runner; nodes: Nodes },
  session: Session,
  route: string,
  params: unknown = {},
  { timeout, signal, to, roomId }: CallOptions & { roomId?: string } = {},
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const method = routes.all.get(route);
    if (!method) throw new RpcError('NOT_FOUND', `There is no method ${quote(route)}`);
    if (method.isStream) throw wrongKind(method);
    if (to !== undefined) nodes.check(to, method.role);
    const cancelled = (sent: boolean) =>
      new RpcError('CANCELLED', 'The caller cancelled the call', { details: { sent } });
    if (signal?.aborted) throw cancelled(false);
    const cancel = () => call.abort(cancelled(!call.obstacle));
    let counted = true;
    const release = () => {
      signal?.removeEventListener('abort', cancel);
      if (counted) runner.activity.end();
      counted = false;
    };
    const caller: Caller = {
      session,
      reply: (_call, value) => resolve(routes.values.copy(route, value)),
      fail: ({ ran }, error) => reject(withRan(error, ran)),
      onOverdue: release,
      onFinished: release,
    };
    const input = routes.values.copy(route, params);
    const call = new Call(method, caller, method.check ? method.check(input, false) : input);
    call.target = to;
    if (roomId !== undefined) call.room = { id: roomId };
    if (timeout !== undefined) call.timeout = parseAs('timeout', timeout, 'The timeout of call()') as number;
    signal?.addEventListener('abort', cancel);
    runner.activity.begin();
    runner.run(call);
  });
}
