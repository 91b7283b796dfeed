import cluster from 'node:cluster';
import { EventEmitter, once } from 'node:events';
import { shuttingDown } from '../../base/common-errors.js';
import type { Siblings, Stage } from '../../runtime/siblings.js';
import type { Briefing, ToParent, ToWorker } from './messages.js';

/** A worker's side of its channel to the parent. It emits `stop` and `reload`. */
export class ParentLink extends EventEmitter implements Siblings {
  reusePort = false;
  #ticketSecret = '';
  #isDismissed = false;

  constructor() {
    super();
    // Node would end the worker at once when its parent dies, and so lose its sessions.
    if (cluster.worker) cluster.worker.exitedAfterDisconnect = true;
    process.on('disconnect', () => this.#dismiss());
    process.on('message', ({ briefing, ticketSecret, passed, order }: ToWorker) => {
      if (briefing) this.emit('briefing', briefing);
      if (ticketSecret) this.emit('ticketSecret', (this.#ticketSecret = ticketSecret));
      if (passed) this.emit(passed);
      if (order === 'reload') this.emit('reload');
      if (order === 'stop') this.#dismiss();
    });
  }

  get isDismissed(): boolean {
    return this.#isDismissed || !process.connected;
  }

  /** Resolves when the message has left, or cannot. */
  tell(message: ToParent): Promise<void> {
    return new Promise((sent) => (process.connected ? process.send!(message, () => sent()) : sent()));
  }

  async askForBriefing(): Promise<Briefing> {
    void this.tell({ wantsBriefing: true });
    const [briefing] = (await once(this, 'briefing')) as [Briefing];
    this.reusePort = briefing.reusePort;
    this.#ticketSecret ||= briefing.ticketSecret;
    return briefing;
  }

  async reach(stage: Stage): Promise<void> {
    const isCalledOff = () => stage === 'joined' && this.isDismissed;
    if (process.connected && !isCalledOff()) {
      await new Promise((passed) => {
        this.once(stage, passed).once(stage === 'joined' ? 'stop' : 'orphaned', passed);
        void this.tell({ reached: stage });
      });
    }
    if (isCalledOff()) throw shuttingDown();
  }

  onTicketSecret(listener: (secret: string) => void): void {
    listener(this.#ticketSecret);
    this.on('ticketSecret', listener);
  }

  #dismiss(): void {
    this.#isDismissed = true;
    if (!process.connected) this.emit('orphaned');
    this.emit('stop');
  }
}
