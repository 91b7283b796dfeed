import { RpcError, errorFromBody } from '../../../protocol/errors.js';
import type { NodeRecord } from '../engine.js';

const ANSWER_TIMEOUT_MS = 10_000;
const ROLL_CALL_AFTER_MS = 250;
/** A node of the first release cannot say whether it still owes an answer, so it gets this long after a roll call. */
const GRACE_MS = 1000;

/** Asks each node which questions it still owes an answer to. The first release reads it as an event that it has seen. */
export const ROLL_CALL = '{"audience":"session","name":"","action":{"do":"locate"},"number":0}';

export type Answer = { answers: unknown[] } | { error: unknown };

interface Question {
  /** The number of subscribers that Redis sent it to. It is not known until Redis has confirmed the question. */
  expected: number;
  readonly answers: Map<string, unknown[]>;
  /** After a roll call: the nodes that have yet to answer. */
  owing?: Set<string>;
  readonly deadline: number;
  readonly resolve: (answers: unknown[]) => void;
  readonly reject: (error: RpcError) => void;
}

interface RollCall {
  readonly id: number;
  readonly awaited: Map<string, NodeRecord>;
  /** For each question that it is about, the nodes that are still working on it. */
  readonly owing: Map<number, Set<string>>;
  readonly firstRelease: string[];
}

export interface QuestionsHost {
  nodes(): readonly NodeRecord[];
  sendRollCall(id: number): void;
}

/**
 * Questions to a topic that await an answer from each node that got them.
 *
 * Redis says how many subscribers got a question, but not which. One of them may have died since, or may be another
 * program. So when answers are missing, a roll call of all nodes shows whether any more will come.
 */
export class Questions {
  readonly #host: QuestionsHost;
  readonly #open = new Map<number, Question>();
  #rollCall: RollCall | undefined;
  #rollCallTimer: NodeJS.Timeout | undefined;
  /** One timer serves all questions, since their deadlines are in the order of asking. */
  #deadlineTimer: NodeJS.Timeout | undefined;
  #lastId = 0;

  constructor(host: QuestionsHost) {
    this.#host = host;
  }

  /** `send` is given the id that the answers will carry. */
  ask(send: (id: number) => void): Promise<unknown[]> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      send(id);
      const deadline = performance.now() + ANSWER_TIMEOUT_MS;
      this.#open.set(id, { expected: Infinity, answers: new Map(), deadline, resolve, reject });
      this.#deadlineTimer ??= setTimeout(this.#failOverdue, ANSWER_TIMEOUT_MS);
    });
  }

  onSent(id: number, receivers: number): void {
    const question = this.#open.get(id);
    if (!question) return;
    question.expected = receivers;
    if (!this.#finishIfAnswered(id, question)) this.#planRollCall(this.#lastId);
  }

  onAnswer(from: string, id: number, answer: Answer): void {
    if (id === this.#rollCall?.id) return this.#onPresent(from, 'answers' in answer ? answer.answers : []);
    const question = this.#open.get(id);
    if (!question) return;
    if ('error' in answer) return this.#close(id)?.reject(errorFromBody(answer.error, 'Another node failed'));
    question.answers.set(from, answer.answers);
    this.#finishIfAnswered(id, question);
  }

  onNodesLost(addresses: string[]): void {
    for (const address of addresses) {
      for (const owing of this.#rollCall?.owing.values() ?? []) owing.delete(address);
      if (this.#rollCall?.awaited.delete(address)) this.#endRollCall();
      for (const [id, question] of this.#open)
        if (question.owing?.delete(address)) this.#finishIfAnswered(id, question);
    }
  }

  failAll(error: RpcError): void {
    clearTimeout(this.#rollCallTimer);
    clearTimeout(this.#deadlineTimer);
    this.#rollCall = this.#rollCallTimer = this.#deadlineTimer = undefined;
    for (const id of this.#open.keys()) this.#close(id)?.reject(error);
  }

  readonly #failOverdue = (): void => {
    this.#deadlineTimer = undefined;
    for (const [id, { deadline }] of this.#open) {
      const left = deadline - performance.now();
      if (left > 0) return void (this.#deadlineTimer = setTimeout(this.#failOverdue, left));
      this.#close(id)!.reject(
        new RpcError('UNAVAILABLE', 'Another node did not answer in time', { ran: 'maybe' }),
      );
    }
  };

  #unexplained(): number[] {
    return [...this.#open]
      .filter(([, { expected, owing }]) => expected < Infinity && !owing)
      .map(([id]) => id);
  }

  /** A roll call is made only if a question up to `newest` is still open by then. */
  #planRollCall(newest: number): void {
    if (this.#rollCall || this.#rollCallTimer) return;
    this.#rollCallTimer = setTimeout(() => {
      this.#rollCallTimer = undefined;
      const ids = this.#unexplained();
      if (ids.some((id) => id <= newest)) this.#beginRollCall(ids);
      else if (ids.length > 0) this.#planRollCall(this.#lastId);
    }, ROLL_CALL_AFTER_MS).unref();
  }

  #beginRollCall(ids: number[]): void {
    this.#rollCall = {
      id: ++this.#lastId,
      awaited: new Map(this.#host.nodes().map((node) => [node.address, node])),
      owing: new Map(ids.map((id) => [id, new Set()])),
      firstRelease: [],
    };
    this.#host.sendRollCall(this.#rollCall.id);
  }

  #onPresent(address: string, owed: unknown[]): void {
    const { awaited, owing, firstRelease } = this.#rollCall!;
    const node = awaited.get(address);
    if (!node) return;
    awaited.delete(address);
    if (node.run === undefined) firstRelease.push(address);
    for (const id of owed) owing.get(id as number)?.add(address);
    this.#endRollCall();
  }

  #endRollCall(): void {
    const { awaited, owing, firstRelease } = this.#rollCall!;
    if (awaited.size > 0) return;
    this.#rollCall = undefined;
    for (const [id, addresses] of owing) {
      const question = this.#open.get(id);
      if (!question) continue;
      question.owing = new Set([...addresses, ...firstRelease]);
      if (this.#finishIfAnswered(id, question) || firstRelease.length === 0) continue;
      setTimeout(() => {
        for (const address of firstRelease) question.owing!.delete(address);
        this.#finishIfAnswered(id, question);
      }, GRACE_MS).unref();
    }
    this.#planRollCall(this.#lastId);
  }

  #finishIfAnswered(id: number, { expected, answers, owing }: Question): boolean {
    const answered = answers.size >= expected || (owing && [...owing].every((node) => answers.has(node)));
    if (!answered) return false;
    const [first = [], ...others] = answers.values();
    this.#close(id)?.resolve(others.length === 0 ? first : first.concat(...others));
    return true;
  }

  #close(id: number): Question | undefined {
    const question = this.#open.get(id);
    this.#open.delete(id);
    return question;
  }
}
