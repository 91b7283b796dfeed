import { messageOf } from '../../../protocol/errors.js';
import type { WatchLine } from '../watch.js';
import { element, form, panel, textInput } from './dom.js';
import { Feed } from './feed.js';
import { whole } from './format.js';
import type { Host } from './host.js';

async function* linesOf({ body }: Response): AsyncIterable<string> {
  const reader = body!.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (rest + read.value).split('\n');
    rest = lines.pop()!;
    yield* lines;
  }
}

/** Shows a channel's publications, without being one of its members. */
export class Watcher {
  readonly root: HTMLElement;
  readonly #host: Host;
  readonly #input = textInput('Channel', '/room/lobby, /room/* or /**');
  readonly #button = element('button', {}, 'Watch');
  readonly #feed = new Feed('Publications');
  #current: AbortController | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.#input.required = true;
    const toggle = () => (this.#current ? this.#current.abort() : this.watch(this.#input.value.trim()));
    this.root = panel('Watch a channel', form(toggle, this.#input, this.#button), this.#feed.root);
  }

  async watch(channel: string): Promise<void> {
    this.#current?.abort();
    const controller = new AbortController();
    const { signal } = controller;
    this.#show(controller);
    this.#input.value = channel;
    try {
      const response = await this.#host.open(`watch?${new URLSearchParams({ channel }).toString()}`, {
        signal,
      });
      this.#feed.add('good', `watching ${channel}`);
      for await (const line of linesOf(response)) this.#take(JSON.parse(line) as WatchLine);
    } catch (error) {
      if (!signal.aborted) this.#feed.say('bad', 'stopped', messageOf(error));
    }
    if (this.#current === controller) this.#show(undefined);
  }

  #show(current: AbortController | undefined): void {
    this.#current = current;
    this.#input.readOnly = current !== undefined;
    this.#button.textContent = current ? 'Stop' : 'Watch';
  }

  #take(line: WatchLine): void {
    if ('channel' in line) this.#feed.add('', line.channel, line.data);
    else this.#feed.add('warn', 'gap' in line ? 'some may be missing' : `${whole(line.skipped)} not shown`);
  }
}
