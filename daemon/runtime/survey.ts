import { RpcError } from '../../protocol/errors.js';
import { finishesWithin } from '../base/async.js';
import type { Runtime } from './runtime.js';

/** A node that does not answer in this time is left out, so that the other nodes' answers are still shown. */
const ANSWER_MS = 2000;
/** How every release refuses a kind of message that it does not have. */
const UNKNOWN_KIND = 'This node does not know the message';

/** The nodes that gave no answer, by their ids. */
export interface Absent {
  silent: string[];
  /** These run a release that does not know the question. Not set when there is none. */
  older?: string[];
}

export interface Answers<Answer> extends Absent {
  /** By the node's id, this node's first. */
  answers: Map<string, Answer>;
}

export type Survey<Question, Answer> = (question: Question) => Promise<Answers<Answer>>;

/**
 * Makes this node answer a kind of question, and returns the function that asks it of all nodes. Both the question and
 * the answer travel as JSON. Other releases know a kind by its name, so its form may only grow.
 */
export function survey<Question, Answer>(
  runtime: Runtime,
  kind: string,
  answer: (question: Question) => Answer,
): Survey<Question, Answer> {
  const { engine, cluster } = runtime;
  cluster?.peers.serve(kind, answer);
  return async (question) => {
    const ownId = runtime.self().id;
    const others = engine.nodes.filter(({ id }) => id !== ownId);
    const answers = new Map([[ownId, answer(question)]]);
    const older: string[] = [];
    const asking = others.map(async (node) => {
      try {
        answers.set(node.id, await cluster!.peers.request(node, kind, question));
      } catch (error) {
        if (error instanceof RpcError && error.message.startsWith(UNKNOWN_KIND)) older.push(node.id);
      }
    });
    await finishesWithin(ANSWER_MS, Promise.all(asking));
    const silent = others.map(({ id }) => id).filter((id) => !answers.has(id) && !older.includes(id));
    return { answers: new Map(answers), silent, ...(older.length > 0 && { older: [...older] }) };
  };
}
