import type { Logger } from '../../log.js';
import { invokeCallback } from '../callbacks.js';

export interface Turn {
  /** Lets the next task run. Returns false if this one's time had run out. */
  done(): boolean;
}

interface Task {
  run: (turn: Turn) => void;
  onTimeout: unknown;
  timeout: number | undefined;
}

/** As many as one session may have requests unanswered. Notifies have no such bound of their own. */
const MAX_WAITING = 4096;

/** Runs the tasks of one key one at a time. It is pomelo's `taskManager`, which games build filters on. */
export class TaskQueues {
  timeout = 3000;
  readonly #queues = new Map<string, Task[]>();
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Returns false if too many wait already. */
  addTask(key: unknown, run: Task['run'], onTimeout?: unknown, timeout?: number): boolean {
    const name = String(key);
    const queue = this.#queues.get(name) ?? [];
    if (queue.length >= MAX_WAITING) return false;
    this.#queues.set(name, queue);
    if (queue.push({ run, onTimeout, timeout }) === 1) this.#runFirst(name, queue);
    return true;
  }

  closeQueue(key: unknown, dropsWaiting?: boolean): void {
    if (dropsWaiting) this.#queues.get(String(key))?.splice(1);
  }

  #runFirst(name: string, queue: Task[]): void {
    const task = queue[0]!;
    let isOver = false;
    const done = () => {
      if (isOver) return false;
      isOver = true;
      clearTimeout(timer);
      process.nextTick(() => {
        queue.shift();
        if (queue.length > 0) this.#runFirst(name, queue);
        else this.#queues.delete(name);
      });
      return true;
    };
    const timer = setTimeout(() => done() && invokeCallback(task.onTimeout), task.timeout || this.timeout);
    try {
      task.run({ done });
    } catch (err) {
      this.#log.error({ err }, 'A queued task failed');
      done();
    }
  }
}
