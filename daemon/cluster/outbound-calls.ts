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
import { MAX_PAYLOAD_BYTES, checkBacklog, isTooLarge, pack } from './call-message.js';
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

/** Keeps `call.ran` in step with what the other node reports. */
function followRan(call: Call, receiver: Exchange): Exchange {
  let gaveItem = false;
  return {
    node: receiver.node,
    onItem(item) {
      gaveItem = true;
      call.ran = 'yes';
      receiver.onItem?.(item);
    },
    resolve(value) {
      call.ran = 'yes';
      receiver.resolve(value);
    },
    reject(error) {
      if (!gaveItem) call.ran = error.ran;
      receiver.reject(error);
    },
  };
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
    const onItem = ({ value }: Item) => {
      try {
        call.replyEarly(value);
      } catch {
        // The result brings the value again, and the call fails then.
      }
    };
    return new Promise((resolve, reject) => {
      const receiver = { node, onItem, resolve, reject };
      this.#begin(call, this.#bus.isSharded ? this.#behindPushes(call, receiver) : receiver);
    });
  }

  /** If the session has moved, the reply follows it over this node's shard, and must not overtake the handler's pushes. */
  #behindPushes({ caller: { session } }: Call, receiver: Required<Omit<Exchange, 'onSession'>>): Exchange {
    const later = <Value>(pass: (value: Value) => void, value: Value) => {
      if (!(session instanceof ClientSession) || session.isHere) return pass(value);
      const go = () => pass(value);
      this.#relay.askOthers({ audience: 'session', name: session.id }, { do: 'sync' }).then(go, go);
    };
    return {
      node: receiver.node,
      onItem: (item) => later(receiver.onItem, item),
      resolve: (value) => later(receiver.resolve, value),
      reject: (error) => later(receiver.reject, error),
    };
  }

  #begin(call: Call, receiver: Exchange): number {
    const exchange = followRan(call, receiver);
    const { method, params, timeout, caller } = call;
    const { route, isStream: stream } = method;
    const session = stateOf(caller.session);
    const emptyTables = call.emptyTables || undefined;
    const { key, sentDigest } = call.keyed ?? {};
    const copy = caller.session instanceof RemoteSession ? caller.session : undefined;
    const returnsSession = copy && true;
    if (copy) exchange.onSession = (after) => copy.absorb(session!, after);
    const packed = this.#dialects.takesMaps(route) ? pack(params) : undefined;
    const plain = packed === undefined ? params : undefined;
    const fields = {
      route,
      timeout,
      key,
      sentDigest,
      stream,
      emptyTables,
      session,
      returnsSession,
      room: call.room,
      packed,
      params: plain,
    };
    const json = writeValue(fields)!;
    if (isTooLarge(json)) {
      const what = `The parameters of ${quote(route)} are too large for another node`;
      throw limitError('TOO_LARGE', what, 'the limit in bytes', MAX_PAYLOAD_BYTES);
    }
    checkBacklog(json, this.#bus.backlog);
    if (copy) this.#bus.keepOrder(exchange.node.address, { audience: 'session', name: copy.id });
    const id = this.#peers.begin('call', json.slice(1, -1), exchange);
    call.ran = 'maybe';
    call.onAbort = (error) => this.#peers.send(exchange.node.address, { kind: 'cancel', id, error });
    return id;
  }

  async #stream(call: Call, node: NodeRecord): Promise<void> {
    const stream = new RelayedStream(node, (credit) =>
      this.#peers.send(node.address, { kind: 'credit', id, ...credit }),
    );
    const id = this.#begin(call, stream);
    try {
      await runStream(call, stream.items());
    } finally {
      // An item that cannot be sent ends the stream here, and the other node has to hear of that.
      if (!stream.ended && !call.answered) call.onAbort?.(new RpcError('CANCELLED', 'The stream failed'));
      await stream.end();
    }
  }
}
