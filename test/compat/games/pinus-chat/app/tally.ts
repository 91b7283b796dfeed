import { Application, IComponent } from 'pinus';

let last = 0;

/** A component that numbers the lines of one chat server. */
export class Tally implements IComponent {
  name = 'tally';
  steps: string[] = [];

  constructor(
    private app: Application,
    private options: { first: number },
  ) {}

  beforeStart(cb: () => void) {
    this.steps.push('beforeStart');
    cb();
  }

  start(cb: () => void) {
    this.steps.push('start');
    last = this.options.first + this.app.getCurServer().shard * 100;
    setImmediate(cb);
  }

  afterStart(cb: () => void) {
    this.steps.push('afterStart');
    cb();
  }

  afterStartAll() {
    this.steps.push('afterStartAll');
  }

  stop(_force: boolean, cb: () => void) {
    console.log(`STOPPED ${this.app.getServerId()} at ${last}`);
    cb();
  }

  next(): number {
    return ++last;
  }
}
