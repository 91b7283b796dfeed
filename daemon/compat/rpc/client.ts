import { randomUUID } from 'node:crypto';
import { messageOf } from '../../../protocol/errors.js';
import { quote } from '../../../protocol/text.js';
import { type Bag, type Callback, type GameFunction, invokeCallback, isFunction } from '../callbacks.js';
import { Deadlines, type Waiter } from '../deadlines.js';
import { errorFields } from '../error-fields.js';
import { KEYWORDS } from '../packages/constants.js';
import { stepsOf } from '../server/filters.js';
import type { GameServer } from '../server/game-server.js';
import { Router } from './router.js';

/** A call, as route functions, RPC filters and `rpcInvoke` have it. */
export interface RpcMessage {
  namespace: string;
  serverType?: string;
  service: string;
  method: string;
  args: unknown[];
}

/** `ticket` is not set for a call that wants no answer. `run` tells this start of the caller from an earlier one. */
interface Question {
  from: string;
  run: string;
  ticket?: number;
  message: RpcMessage;
}

interface Answer extends Pick<Question, 'run' | 'ticket'> {
  results: unknown[];
  /** The message of the Error that the first result was. */
  why?: string;
}

interface Waiting {
  ticket: number;
  to: string;
  message: RpcMessage;
  done: Callback;
}

const DEFAULT_TIMEOUT_MS = 30_000;
const MAX_WAITING = 200_000;

/** Pass this in place of a callback to send a call whose answer nobody waits for, not even the RPC filters. */
export const NO_ANSWER = Symbol('no answer');

const wayOf = ({ service }: RpcMessage) => (service === 'msgRemote' ? 'sendExpress' : 'send');

/** One server's calls to others, and its answers to theirs. */
export class RpcClient {
  readonly timeout: number;
  readonly #server: GameServer;
  readonly #options: Bag;
  readonly #router: Router;
  readonly #run = randomUUID().slice(0, 8);
  readonly #waiting = new Map<number, Waiter<Waiting>>();
  readonly #deadlines: Deadlines<Waiting>;
  #lastTicket = 0;
  #befores: GameFunction[] = [];
  #afters: GameFunction[] = [];

  constructor(server: GameServer) {
    this.#server = server;
    this.#options = server.config('proxyConfig');
    this.#router = new Router(server);
    this.timeout = Number(this.#options.timeout) || DEFAULT_TIMEOUT_MS;
    this.#deadlines = new Deadlines(this.timeout, ({ ticket }) =>
      this.#fail(ticket, `it took longer than ${this.timeout} ms (proxyConfig.timeout)`),
    );
  }

  get hasAfters(): boolean {
    return this.#afters.length > 0;
  }

  start(): void {
    const { app, host, id } = this.#server;
    this.#befores = stepsOf(app.get(KEYWORDS.RPC_BEFORE_FILTER), 'before');
    this.#afters = stepsOf(app.get(KEYWORDS.RPC_AFTER_FILTER), 'after');
    host.post.open(id, (letter) => this.#receive(letter as Question | Answer));
  }

  /** Asks the game's route function, or the default one, which server takes a call. */
  pick(routeParam: unknown, message: RpcMessage, done: Callback): void {
    this.#router.pick(routeParam, message, done);
  }

  route(routeParam: unknown, message: RpcMessage, done: unknown): void {
    this.pick(routeParam, message, (error, id) => {
      if (!error) return this.invoke(id as string, message, done);
      this.#server.warnings.warn(
        { ...errorFields(error), serverType: message.serverType },
        'A call found no route',
      );
      invokeCallback(done, error);
    });
  }

  /** Without a callback, no answer is sent. */
  invoke(to: string, message: RpcMessage, done?: unknown): void {
    if (this.#befores.length + this.#afters.length === 0) return this.#send(to, message, done);
    this.#filter(this.#befores, to, message, (refusal, target, sent) => {
      if (refusal) return invokeCallback(done, refusal);
      const onAnswer: Callback = (...results) =>
        this.#filter(this.#afters, target, sent, () => invokeCallback(done, ...results));
      const isAwaited = done !== NO_ANSWER && (done || this.hasAfters);
      this.#send(target, sent, isAwaited ? onAnswer : undefined);
    });
  }

  /** No answer can come from servers that have left. */
  abandon(ids: string[]): void {
    for (const [ticket, { item }] of this.#waiting)
      if (ids.includes(item.to)) this.#fail(ticket, 'the server has left');
  }

  /** A filter calls on with an Error, or with what should replace the target, the message and the options. */
  #filter(
    filters: GameFunction[],
    to: string,
    message: RpcMessage,
    done: (refusal: Error | undefined, to: string, message: RpcMessage) => void,
  ): void {
    let options = this.#options;
    let index = 0;
    const next = (target?: unknown, otherMessage?: RpcMessage, otherOptions?: Bag) => {
      if (target instanceof Error) {
        invokeCallback(this.#server.app.get('rpcErrorHandler'), target, to, message, options);
        return done(target, to, message);
      }
      [to, message, options] = [(target as string) || to, otherMessage ?? message, otherOptions ?? options];
      const filter = filters[index++];
      if (filter) filter(to, message, options, next);
      else done(undefined, to, message);
    };
    next();
  }

  #send(to: string, message: RpcMessage, callback: unknown): void {
    const { id, app, host } = this.#server;
    const done = isFunction(callback) ? callback : undefined;
    const refuse = (why: string) => process.nextTick(() => this.#report({ to, message, done }, why));
    if (!app.getServerById(to)) return refuse('there is no such server');
    if (this.#waiting.size >= MAX_WAITING) return refuse(`${MAX_WAITING} calls are unanswered`);
    const ticket = done && ++this.#lastTicket;
    const question: Question = { from: id, run: this.#run, ticket, message };
    host.post[wayOf(message)](to, question, (error) =>
      ticket ? this.#fail(ticket, messageOf(error)) : this.#report({ to, message }, messageOf(error)),
    );
    if (!ticket) return;
    this.#waiting.set(ticket, this.#deadlines.add({ ticket, to, message, done }));
    host.post.activity.begin();
  }

  #receive(letter: Question | Answer): void {
    if ('message' in letter) return this.#answer(letter);
    const call = letter.run === this.#run ? this.#take(letter.ticket!) : undefined;
    if (!call) return;
    const { results, why } = letter;
    // The field is not enumerable, since games pass such objects on to clients, and pomelo did not send it.
    if (why !== undefined) Object.defineProperty(results[0], 'message', { value: why, writable: true });
    this.#callBack(call.done, results);
  }

  #answer({ from, run, ticket, message }: Question): void {
    const { host, remotes, isPinus, log } = this.#server;
    remotes.run(message, (...results) => {
      if (ticket === undefined) return;
      const [first] = results;
      const answer: Answer = { run, ticket, results };
      if (first instanceof Error) {
        const { stack, msg } = first as Error & Bag;
        results[0] = isPinus ? { ...first, stack } : { msg, stack };
        answer.why = first.message;
      }
      try {
        host.post[wayOf(message)](from, answer);
      } catch (err) {
        log.error({ err, remote: nameOf(message) }, "A remote's answer cannot be sent as JSON");
        host.post.send(from, { run, ticket, results: [{}], why: messageOf(err) });
      }
    });
  }

  /** Returns `undefined` for a call that already has its outcome. */
  #take(ticket: number): Waiting | undefined {
    const waiter = this.#waiting.get(ticket);
    if (!waiter) return undefined;
    this.#waiting.delete(ticket);
    this.#deadlines.remove(waiter);
    this.#server.host.post.activity.end();
    return waiter.item;
  }

  #fail(ticket: number, why: string): void {
    const call = this.#take(ticket);
    if (call) this.#report(call, why);
  }

  #report({ to, message, done }: Pick<Waiting, 'to' | 'message'> & { done?: Callback }, why: string): void {
    this.#server.warnings.warn({ to, remote: nameOf(message), why }, 'An RPC failed');
    if (done)
      this.#callBack(done, [
        new Error(`The call of ${nameOf(message)} on ${quote(String(to))} failed: ${why}`),
      ]);
  }

  /** When one callback fails, the others in its batch must still run. */
  #callBack(done: Callback, results: unknown[]): void {
    try {
      done(...results);
    } catch (err) {
      this.#server.warnings.error({ err }, "An RPC's callback failed");
    }
  }
}

export const nameOf = ({ service, method }: RpcMessage) => `${service}.${method}`;
