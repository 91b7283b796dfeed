import { RpcError, errorFromBody } from '../../../protocol/errors.js';

const ANSWER_TIMEOUT_MS = 10_000;

/** Redis says how many nodes got a question, not which. When one dies, those still alive get this long. */
const GRACE_AFTER_LOSS_MS = 1000;

export type Answer = { answers: unknown[] } | { error: unknown };

interface Question {
  /** Not known until Redis has confirmed the question. */
  expected: number;
  received: number;
  readonly answers: unknown[][];
  timer: NodeJS.Timeout;
  graced: boolean;
  readonly resolve: (answers: unknown[]) => void;
  readonly reject: (error: RpcError) => void;
}

/** Questions to a topic that await an answer from each node that got them. */
export class Questions {
  readonly #open = new Map<number, Question>();
  #lastId = 0;

  /** `send` is given the id that the answers will carry. */
  ask(send: (id: number) => void): Promise<unknown[]> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      send(id);
      const giveUp = () =>
        this.#close(id)?.reject(new RpcError('UNAVAILABLE', 'Another node did not answer in time'));
      const timer = setTimeout(giveUp, ANSWER_TIMEOUT_MS);
      this.#open.set(id, {
        expected: Infinity,
        received: 0,
        answers: [],
        timer,
        graced: false,
        resolve,
        reject,
      });
    });
  }

  onSent(id: number, receivers: number): void {
    const question = this.#open.get(id);
    if (!question) return;
    question.expected = receivers;
    if (question.received >= receivers) this.#finish(id);
  }

  onAnswer(id: number, answer: Answer): void {
    const question = this.#open.get(id);
    if (!question) return;
    if ('error' in answer) return this.#close(id)?.reject(errorFromBody(answer.error, 'Another node failed'));
    question.answers.push(answer.answers);
    if (++question.received >= question.expected) this.#finish(id);
  }

  onNodeLost(): void {
    for (const [id, question] of this.#open) {
      if (question.graced) continue;
      question.graced = true;
      clearTimeout(question.timer);
      question.timer = setTimeout(() => this.#finish(id), GRACE_AFTER_LOSS_MS);
    }
  }

  failAll(error: RpcError): void {
    for (const id of this.#open.keys()) this.#close(id)?.reject(error);
  }

  #finish(id: number): void {
    const question = this.#close(id);
    question?.resolve(question.answers.flat());
  }

  #close(id: number): Question | undefined {
    const question = this.#open.get(id);
    this.#open.delete(id);
    clearTimeout(question?.timer);
    return question;
  }
}
