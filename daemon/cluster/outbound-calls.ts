import { RpcError, limitError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import { writeValue } from '../../protocol/values.js';
import type { Call } from '../calls/call.js';
import { runStream } from '../calls/stream.js';
import type { Relay } from '../delivery/relay.js';
import { RemoteSession } from '../delivery/remote-session.js';
import type { Dialects } from '../encoding/dialects.js';
import type { Bus, NodeRecord } from '../engine/engine.js';
import { ClientSession } from '../session/client-session.js';
import { stateOf } from '../session/session-data.js';
import { MAX_PAYLOAD_BYTES, checkBacklog, isTooLarge, writeCallFields } from './call-message.js';
import { type Exchange, type Item, type Peers, cutOff } from './peers.js';
import { RelayedStream } from './relayed-stream.js';
import { HERE, type Router } from './router.js';

/** Each waiting call counts as its parameters and this much more. */
const WAITING_OVERHEAD = 1024;

interface Waiting {
  readonly bytes: number;
  readonly resolve: (result: Promise<unknown>) => void;
  readonly reject: (error: unknown) => void;
}

interface OutboundParts {
  readonly bus: Bus;
  readonly peers: Peers;
  readonly relay: Relay;
  readonly dialects: Dialects;
}

type Receiver = Omit<Exchange, 'node' | 'onSession'>;

/** A call that another node runs. It keeps `call.ran` in step with what that node reports. */
class CallExchange implements Exchange {
  readonly node: NodeRecord;
  onSession: Exchange['onSession'];
  readonly #call: Call;
  readonly #receiver: Receiver;
  #gaveItem = false;

  constructor(call: Call, node: NodeRecord, receiver: Receiver) {
    this.node = node;
    this.#call = call;
    this.#receiver = receiver;
  }

  onItem(item: Item): void {
    this.#gaveItem = true;
    this.#call.ran = 'yes';
    if (this.#receiver.onItem) this.#receiver.onItem(item);
    else replyEarly(this.#call, item);
  }

  resolve(value: unknown): void {
    this.#call.ran = 'yes';
    this.#receiver.resolve(value);
  }

  reject(error: RpcError): void {
    if (!this.#gaveItem) this.#call.ran = error.ran;
    this.#receiver.reject(error);
  }
}

function replyEarly(call: Call, { value }: Item): void {
  try {
    call.replyEarly(value);
  } catch {
    // The result brings the value again, and the call fails then.
  }
}

/** Sends calls to the nodes that should run them, and holds those whose role has no node just now. */
export class OutboundCalls {
  readonly #router: Router;
  readonly #bus: Bus;
  readonly #peers: Peers;
  readonly #relay: Relay;
  readonly #dialects: Dialects;
  readonly #maxWaitingBytes: number;
  readonly #waiting = new Map<Call, Waiting>();
  #waitingBytes = 0;

  constructor(router: Router, { bus, peers, relay, dialects }: OutboundParts, maxWaitingBytes: number) {
    this.#router = router;
    this.#bus = bus;
    this.#peers = peers;
    this.#relay = relay;
    this.#dialects = dialects;
    this.#maxWaitingBytes = maxWaitingBytes;
  }

  /** Returns `undefined` for a call that runs here. The promise settles when the other node's handler has ended. */
  forward(call: Call): Promise<unknown> | undefined {
    const node = this.#router.pick(call);
    if (node === HERE) return undefined;
    return node ? this.send(call, node) : this.#hold(call);
  }

  /** Sends the waiting calls that have a node now, in the order they were made. */
  onNodes(): void {
    for (const [call, { resolve, reject }] of this.#waiting) {
      try {
        const node = this.#router.pick(call);
        if (!node || node === HERE) continue;
        this.#release(call);
        resolve(this.send(call, node));
      } catch (error) {
        this.#release(call);
        reject(error);
      }
    }
  }

  failWaiting(error: RpcError = cutOff()): void {
    for (const call of this.#waiting.keys()) this.#release(call)?.reject(error);
  }

  #hold(call: Call): Promise<unknown> {
    const bytes = (writeValue(call.params)?.length ?? 0) + WAITING_OVERHEAD;
    const what = `No node plays the role ${quote(call.method.role!)}`;
    if (this.#waitingBytes + bytes > this.#maxWaitingBytes) {
      throw limitError(
        'UNAVAILABLE',
        `${what}, and too many calls wait for one`,
        'maxQueuedBytes',
        this.#maxWaitingBytes,
      );
    }
    return new Promise((resolve, reject) => {
      this.#waiting.set(call, { bytes, resolve, reject });
      this.#waitingBytes += bytes;
      call.obstacle = what;
      call.onAbort = (error) => this.#release(call)?.reject(error);
    });
  }

  #release(call: Call): Waiting | undefined {
    const waiting = this.#waiting.get(call);
    this.#waiting.delete(call);
    this.#waitingBytes -= waiting?.bytes ?? 0;
    call.obstacle = undefined;
    return waiting;
  }

  send(call: Call, node: NodeRecord): Promise<unknown> {
    if (call.method.isStream) return this.#stream(call, node);
    return new Promise((resolve, reject) => {
      const receiver = { resolve, reject };
      this.#begin(call, node, this.#bus.isSharded ? this.#behindPushes(call, receiver) : receiver);
    });
  }

  /** If the session has moved, the reply follows it over this node's shard, and must not overtake the handler's pushes. */
  #behindPushes(call: Call, receiver: Receiver): Receiver {
    const { session } = call.caller;
    const later = <Value>(pass: (value: Value) => void, value: Value) => {
      if (!(session instanceof ClientSession) || session.isHere) return pass(value);
      const go = () => pass(value);
      this.#relay.askOthers({ audience: 'session', name: session.id }, { do: 'sync' }).then(go, go);
    };
    return {
      onItem: (item) => later(() => replyEarly(call, item), item),
      resolve: (value) => later(receiver.resolve, value),
      reject: (error) => later(receiver.reject, error),
    };
  }

  #begin(call: Call, node: NodeRecord, receiver: Receiver): number {
    const exchange = new CallExchange(call, node, receiver);
    const { route } = call.method;
    const session = stateOf(call.caller.session);
    const copy = call.caller.session instanceof RemoteSession ? call.caller.session : undefined;
    if (copy) exchange.onSession = (after) => copy.absorb(session!, after);
    const json = writeCallFields(call, session, copy !== undefined, this.#dialects.takesMaps(route));
    if (isTooLarge(json)) {
      const what = `The parameters of ${quote(route)} are too large for another node`;
      throw limitError('TOO_LARGE', what, 'the limit in bytes', MAX_PAYLOAD_BYTES);
    }
    checkBacklog(json, this.#bus.backlog);
    if (copy) this.#bus.keepOrder(node.address, { audience: 'session', name: copy.id });
    const id = this.#peers.begin('call', json, exchange);
    call.ran = 'maybe';
    call.onAbort = (error) => this.#peers.send(node.address, { kind: 'cancel', id, error });
    return id;
  }

  async #stream(call: Call, node: NodeRecord): Promise<void> {
    const stream = new RelayedStream(node, (credit) =>
      this.#peers.send(node.address, { kind: 'credit', id, ...credit }),
    );
    const id = this.#begin(call, node, stream);
    try {
      await runStream(call, stream.items());
    } finally {
      // An item that cannot be sent ends the stream here, and the other node has to hear of that.
      if (!stream.ended && !call.answered) call.onAbort?.(new RpcError('CANCELLED', 'The stream failed'));
      await stream.end();
    }
  }
}
