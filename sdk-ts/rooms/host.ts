import { RpcError } from '../../protocol/errors.js';
import { REQUEST } from '../../protocol/messages.js';
import { Call, type Calls, type Gate } from '../calls.js';
import type { Connector } from '../connector.js';
import type { CallOptions } from '../options.js';
import { mayPassLater } from '../unsubscribes.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 2000;
const LONGEST_PATIENCE_MS = 30_000;

/** What rooms need of the client. */
export interface RoomHost {
  /** The client's `timeout`. */
  readonly timeout: number;
  readonly connector: Connector;
  readonly calls: Calls;
  request(route: string, params: unknown, options: CallOptions, gate?: Gate): Promise<unknown>;
  /** Sends a call that has no timeout. `first` puts it ahead of the calls that wait. */
  submit(call: Call, params: object, first?: boolean): void;
  cancel(call: Call, cause?: unknown): void;
  timeoutError(route: string, timeout: number, sent: boolean): RpcError;
  cancelError(route: string, cause: unknown, sent: boolean): RpcError;
  report(error: unknown): void;
}

/** A request that the SDK makes by itself, and that is safe to repeat. */
export interface Errand {
  route: string;
  params: object;
  /** It is asked before each repeat. If it returns false, the errand ends and `done` is not called. */
  isWanted(): boolean;
  /** While it returns true, a repeat after a refusal is put off. */
  mustWait?(): boolean;
  /** Nothing shows yet that the client may do this, so a FORBIDDEN is final. */
  isUntried?: boolean;
  done(error: RpcError | undefined, reply?: unknown): void;
}

/** A game may log in with a call after each connect, and the SDK's own request gets there first. */
const mayPassAfterLogin = ({ code }: RpcError, { isUntried }: Errand) =>
  code === 401 || (code === 403 && !isUntried);

/** Sends a request ahead of the game's calls. It is repeated after a lost session, and for a while after a refusal that may pass. */
export function runErrand(host: RoomHost, errand: Errand): void {
  let waited = 0;
  const send = () => {
    const call = new Call(REQUEST, errand.route, {
      resolve: (reply) => errand.done(undefined, reply),
      reject,
    });
    host.submit(call, errand.params, true);
  };
  const pause = () => {
    const time = Math.min(FIRST_PAUSE_MS + waited / 2, LONGEST_PAUSE_MS);
    waited += time;
    setTimeout(() => errand.isWanted() && (errand.mustWait?.() ? pause() : send()), time);
  };
  const reject = (error: RpcError) => {
    if (!errand.isWanted()) return;
    if (host.connector.state === 'reconnecting' && error.error === 'OUTCOME_UNKNOWN') {
      waited = 0;
      return send();
    }
    const mayPass = mayPassLater(error) || mayPassAfterLogin(error, errand);
    if (mayPass && waited < Math.min(host.timeout, LONGEST_PATIENCE_MS)) pause();
    else errand.done(error);
  };
  send();
}

/** A daemon says only that it lacks the route, which means nothing to a game. */
export function inPlainWords(error: RpcError): RpcError {
  const lacksRoute = error.error === 'NOT_FOUND' && error.message.includes('"sys.room.');
  return lacksRoute ? new RpcError('NOT_FOUND', 'This app has no rooms', { cause: error }) : error;
}
