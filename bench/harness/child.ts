import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { readFileSync, readdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { finishesWithin } from '../../daemon/base/async.js';
import { isObject } from '../../protocol/json.js';
import type { Order } from '../load/generator.js';

const KEPT_LINES = 20;
const START_MS = 60_000;

type Probe = { probe: 'collectGarbage' | 'shrinkHeap' | 'memory' | 'startProfile' | 'stopProfile' };

/** One process of a row. Whatever waits on it fails, with its last output, if it ends. */
export class Child {
  readonly name: string;
  readonly ended: Promise<unknown>;
  readonly #process: ChildProcess;
  readonly #lines: string[] = [];
  /** Bun ends threads that stand idle, and their time must not leave the sum. */
  readonly #threadTimes = new Map<string, number>();
  #onLine: ((line: string) => void) | undefined;
  #onAnswer: ((answer: unknown) => void) | undefined;

  constructor(name: string, command: string, args: string[], options: SpawnOptions) {
    this.name = name;
    this.#process = spawn(command, args, options);
    this.#process.on('error', ({ message }) => this.#lines.push(message));
    // A server may send messages of its own, as Colyseus does for process managers.
    this.#process.on(
      'message',
      (message) => isObject(message) && message.answer && this.#onAnswer?.(message.answer),
    );
    this.ended = new Promise((resolve) => this.#process.on('close', resolve));
    for (const output of [this.#process.stdout!, this.#process.stderr!]) {
      createInterface(output).on('line', (line) => {
        if (this.#lines.push(line) > KEPT_LINES) this.#lines.shift();
        this.#onLine?.(line);
      });
    }
  }

  get pid(): number {
    return this.#process.pid!;
  }

  /** Whether it is a Node process, and so takes probes. */
  get hasProbe(): boolean {
    return this.#process.connected;
  }

  /** Resolves to the match of the first line of output that has one. */
  async printed(pattern: RegExp): Promise<RegExpExecArray> {
    const line = this.#whileAlive<string>((resolve) => {
      this.#onLine = (text) => pattern.test(text) && resolve(text);
    });
    if (!(await finishesWithin(START_MS, line))) throw this.#failure('did not start');
    return pattern.exec(await line)!;
  }

  /** One question at a time. */
  ask<Answer>(question: Order | Probe | { order: string; given: unknown }): Promise<Answer> {
    return this.#whileAlive((resolve) => {
      this.#onAnswer = (answer) => resolve(answer as Answer);
      this.#process.send(question);
    });
  }

  /** Microseconds that all its threads have run, in the kernel too. */
  cpu(): number {
    if (this.#process.exitCode !== null || this.#process.signalCode) throw this.#failure('ended');
    // schedstat counts nanoseconds, where stat counts ticks of 10 ms.
    const threads = `/proc/${this.pid}/task`;
    for (const thread of readdirSync(threads)) {
      try {
        this.#threadTimes.set(
          thread,
          parseInt(readFileSync(`${threads}/${thread}/schedstat`, 'utf8')) / 1000,
        );
      } catch {
        // The thread has just ended.
      }
    }
    return [...this.#threadTimes.values()].reduce((sum, each) => sum + each);
  }

  kill(): void {
    this.#process.kill('SIGKILL');
  }

  #whileAlive<Result>(wait: (resolve: (result: Result) => void) => void): Promise<Result> {
    return new Promise((resolve, reject) => {
      void this.ended.then(() => reject(this.#failure('ended')));
      wait(resolve);
    });
  }

  #failure(what: string): Error {
    return new Error([`The ${this.name} ${what}`, ...this.#lines].join('\n  '));
  }
}
