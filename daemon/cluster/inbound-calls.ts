import { ProtocolError, type Ran, RpcError, errorFromBody } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import type { Session } from '../api/session.js';
import { internalError } from '../base/common-errors.js';
import type { Origin } from '../base/meter.js';
import { Call, type Method, type StreamCaller, wrongKind } from '../calls/call.js';
import { asRpcError, forWire } from '../calls/failures.js';
import { checkTakesKey, digestOf, setIdempotencyKey } from '../calls/keys.js';
import type { Routes } from '../calls/routes.js';
import type { Runner } from '../calls/runner.js';
import { RemoteSession, type RemoteSessionParts } from '../delivery/remote-session.js';
import type { Bus } from '../engine/engine.js';
import { DaemonSession } from '../session/daemon-session.js';
import { type SessionState, stateOf } from '../session/session-data.js';
import type { Sessions } from '../session/sessions.js';
import {
  BacklogError,
  type CallMessage,
  MAX_PAYLOAD_BYTES,
  checkBacklog,
  isTooLarge,
  paramsOf,
} from './call-message.js';
import type { Message, Peers, Result } from './peers.js';
import type { Credit } from './relayed-stream.js';

export interface InboundParts extends RemoteSessionParts {
  readonly bus: Bus;
  readonly peers: Peers;
  readonly routes: Routes;
  readonly runner: Runner;
  readonly sessions: Sessions;
  overloaded(): RpcError | undefined;
}

/** Credits count items and not bytes, so a stream also waits after this much text until the other node has sent it on. */
const STREAM_WINDOW_CHARS = 64 * 1024;

class ForwardedCall extends Call {
  override get origin(): Origin {
    return 'node';
  }
}

/** A call from another node. The outcome goes back only when the handler ends, because it frees a `serial` lane there. */
class InboundCall implements StreamCaller {
  readonly session: Session;
  readonly call: Call;
  readonly from: string;
  readonly #id: number;
  /** The caller is a handler on a third node, which goes on to send to the same session. */
  readonly #isNested: boolean;
  #returnsSession: boolean;
  readonly #parts: InboundParts;
  readonly #onDone: (inbound: InboundCall) => void;
  /** The JSON fields of the result message. They are cleared when they are sent. */
  #outcome: string | undefined = '';
  #windowChars = 0;
  /** The call did not end at once, so a drain waits for it. */
  tracked = false;

  constructor(
    { id, timeout, emptyTables = false, returnsSession = false, room }: CallMessage,
    from: string,
    method: Method,
    params: unknown,
    session: Session,
    parts: InboundParts,
    onDone: (inbound: InboundCall) => void,
  ) {
    this.session = session;
    this.from = from;
    this.#id = id;
    this.#isNested = this.#returnsSession = returnsSession;
    this.#parts = parts;
    this.#onDone = onDone;
    this.call = new ForwardedCall(method, this, params);
    this.call.timeout = timeout;
    this.call.emptyTables = emptyTables;
    this.call.routed = true;
    this.call.room = room;
  }

  get key(): string {
    return keyOf(this.from, this.#id);
  }

  reply(_call: Call, value: unknown): void {
    this.#outcome = this.#valueField(value);
  }

  onEarlyReply(): void {
    this.#send('item', this.#outcome! + this.#takeSessionField());
  }

  fail({ ran, method }: Call, error: RpcError): void {
    this.#outcome = errorField(error, ran, method.route, this.#parts);
  }

  sendItem(_call: Call, value: unknown): void {
    const field = this.#valueField(value);
    this.#windowChars += field.length;
    this.#send('item', this.congested() ? `${field},"fills":true` : field);
  }

  congested(): boolean {
    return this.#windowChars > STREAM_WINDOW_CHARS;
  }

  addCredit({ count, emptied }: Credit): void {
    if (emptied) this.#windowChars = 0;
    this.call.addCredit(count);
  }

  onOverdue(): void {
    this.#onDone(this);
    if (!this.call.method.lane) this.#sendOutcome();
  }

  onFinished(): void {
    this.#onDone(this);
    this.#sendOutcome();
    if (this.session instanceof RemoteSession) this.session.release();
  }

  #sendOutcome(): void {
    if (this.#outcome === undefined) return;
    this.#send('result', this.#outcome + this.#takeSessionField());
    this.#outcome = undefined;
  }

  /** The session is sent back only once, because the caller may change its own copy after the answer. */
  #takeSessionField(): string {
    if (!this.#returnsSession) return '';
    this.#returnsSession = false;
    return `,"session":${JSON.stringify(stateOf(this.session))}`;
  }

  #valueField(value: unknown): string {
    const json = this.#parts.dialects.values.write(this.call.method.route, value);
    return json === undefined ? '' : `,"value":${sendable(json, this.#parts.bus)}`;
  }

  #send(kind: string, fields: string): void {
    const { bus } = this.#parts;
    if (this.#isNested) bus.keepOrder(this.from, { audience: 'session', name: this.session.id });
    bus.send(this.from, `{"kind":"${kind}","id":${this.#id}${fields}}`);
  }
}

/** Returns `json`, or throws if sending it could cut a node off from Redis. */
function sendable(json: string, { backlog }: Bus): string {
  if (isTooLarge(json))
    throw new ProtocolError(
      `A message of ${Buffer.byteLength(json)} bytes is over the limit of ${MAX_PAYLOAD_BYTES} between nodes`,
    );
  checkBacklog(json, backlog);
  return json;
}

function errorField(
  error: RpcError,
  ran: Ran,
  route: string,
  { runner, dialects, bus }: InboundParts,
): string {
  try {
    return `,"error":${sendable(dialects.values.write(route, forWire(error, ran))!, bus)}`;
  } catch (err) {
    const isBusy = asRpcError(err) instanceof BacklogError;
    if (!isBusy) runner.failures.error(err, { route }, 'An RpcError cannot be sent');
    const other = isBusy ? new BacklogError() : internalError();
    return `,"error":${JSON.stringify(forWire(other, ran))}`;
  }
}

const keyOf = (from: string, id: number) => `${from} ${id}`;

/** Runs the calls that other nodes send here. */
export class InboundCalls {
  readonly #parts: InboundParts;
  readonly #running = new Map<string, InboundCall>();
  readonly #sessions = new Map<string, RemoteSession>();

  constructor(parts: InboundParts) {
    this.#parts = parts;
    const { peers } = parts;
    peers.on<CallMessage>('call', (message, from) => this.#run(message, from));
    peers.on<Result>('cancel', ({ id, error }, from) => {
      this.#running.get(keyOf(from, id))?.call.abort(errorFromBody(error, 'The caller cancelled the call'));
    });
    peers.on<Message & Credit>('credit', (credit, from) =>
      this.#running.get(keyOf(from, credit.id))?.addCredit(credit),
    );
  }

  /** Aborts the calls of nodes that are not among those `present`, because nobody can hear their outcome. */
  keepOnly(present: ReadonlySet<string>): void {
    for (const { from, call } of this.#running.values()) {
      if (!present.has(from)) call.abort(new RpcError('CANCELLED', "The link to the caller's node was lost"));
    }
  }

  abortStreams(error: RpcError): void {
    for (const { call } of this.#running.values()) if (call.method.isStream) call.abort(error);
  }

  #run(message: CallMessage, from: string): void {
    const parts = this.#parts;
    let inbound: InboundCall;
    try {
      inbound = this.#admit(message, from);
    } catch (thrown) {
      // An exception from here would cut this node off, so even an unexpected one fails only the call.
      const { route, id } = message;
      const known = asRpcError(thrown);
      if (!known) parts.runner.failures.error(thrown, { route }, 'An input check failed');
      const field = errorField(known ?? internalError(), 'no', route, parts);
      return parts.bus.send(from, `{"kind":"result","id":${id}${field}}`);
    }
    parts.runner.run(inbound.call);
    if (inbound.call.finished) return;
    inbound.tracked = true;
    this.#running.set(inbound.key, inbound);
    parts.runner.activity.begin();
  }

  /** Checks the call again, because the other node may run another version of the app. */
  #admit(message: CallMessage, from: string): InboundCall {
    const parts = this.#parts;
    const { route, key, stream } = message;
    const refusal = parts.overloaded();
    if (refusal) throw refusal;
    const method = parts.routes.all.get(route);
    if (!method) throw new RpcError('NOT_FOUND', `There is no method ${quote(route)} on this node`);
    if (stream === !method.isStream) throw wrongKind(method);
    if (key !== undefined) checkTakesKey(method);
    const given = paramsOf(message);
    const sentDigest = key === undefined ? '' : (message.sentDigest ?? digestOf(given));
    const params = method.check ? method.check(given, false) : given;
    const session = this.#sessionFor(message.session);
    const inbound = new InboundCall(message, from, method, params, session, parts, this.#untrack);
    if (key !== undefined) setIdempotencyKey(inbound.call, key, sentDigest);
    return inbound;
  }

  readonly #untrack = (inbound: InboundCall): void => {
    if (!inbound.tracked) return;
    inbound.tracked = false;
    this.#running.delete(inbound.key);
    this.#parts.runner.activity.end();
  };

  #sessionFor(state: SessionState | undefined): Session {
    if (!state) return new DaemonSession(this.#parts.maxSessionBytes);
    const own = this.#parts.sessions.get(state.id);
    if (own) return own;
    let session = this.#sessions.get(state.id);
    if (session) session.update(state);
    else {
      const forget = () => this.#sessions.get(state.id) === session && this.#sessions.delete(state.id);
      this.#sessions.set(state.id, (session = new RemoteSession(state, this.#parts, forget)));
    }
    session.users++;
    return session;
  }
}
