import { RpcError, messageOf } from '../../../protocol/errors.js';
import { isObject } from '../../../protocol/json.js';
import { Client, type Description } from '../../../sdk-ts/browser.js';
import { button, element, form, panel, styled, textInput } from './dom.js';
import { exampleOf, fieldsOf } from './example.js';
import { Feed } from './feed.js';
import { duration } from './format.js';
import type { Host, View } from './host.js';
import type { Watcher } from './watcher.js';

type Method = Description['methods'][number] & { isStream: boolean };

function parse(text: string, what: string): unknown {
  try {
    return JSON.parse(text.trim() || '{}');
  } catch (error) {
    throw new Error(`${what} must be JSON: ${messageOf(error)}`, { cause: error });
  }
}

/** Calls the app's methods as a client would, in a session of its own. */
export class PlaygroundView implements View {
  readonly root: HTMLElement;
  readonly #host: Host;
  readonly #list = element('div', { className: 'methods' });
  readonly #about = element('div', { className: 'about' });
  readonly #params = element('textarea', { ariaLabel: 'Parameters', spellcheck: false, rows: 6 });
  readonly #user = textInput('Handshake user', 'Log in with {"token": "…"}');
  readonly #feed = new Feed('Replies');
  readonly #drafts = new Map<string, string>();
  #described = '';
  #pushes: Description['pushes'] = [];
  #method: Method | undefined;
  #session: { user: string; client: Promise<Client> } | undefined;

  constructor(host: Host, watcher: Watcher) {
    this.#host = host;
    const call = element('button', { className: 'primary', title: 'Ctrl+Enter' }, 'Call');
    const controls = form(
      () => this.#call(),
      call,
      this.#user,
      button('End the session', () => this.#end()),
    );
    this.#params.oninput = () => this.#drafts.set(this.#method?.route ?? '', this.#params.value);
    this.#params.onkeydown = ({ key, ctrlKey, metaKey }) => {
      if (key === 'Enter' && (ctrlKey || metaKey)) controls.requestSubmit();
    };
    const caller = panel('Call as a client', this.#about, this.#params, controls, this.#feed.root);
    this.root = element(
      'main',
      { className: 'playground' },
      panel('Methods', this.#list),
      caller,
      watcher.root,
    );
  }

  /** A reload may change the methods at any time. */
  async refresh(): Promise<void> {
    const { methods, streams, pushes } = await this.#host.ask<Description>('describe');
    this.#pushes = pushes;
    const described = JSON.stringify([methods, streams]);
    if (described === this.#described) return;
    this.#described = described;
    const isOurs = ({ route }: Method) => Number(route.startsWith('sys.'));
    const all = [methods, streams]
      .flatMap((list) => list.map((method) => ({ ...method, isStream: list === streams })))
      .sort((a, b) => isOurs(a) - isOurs(b) || a.route.localeCompare(b.route));
    this.#list.replaceChildren(...all.map((method) => button(method.route, () => this.#choose(method))));
    this.#choose(all.find(({ route }) => route === this.#method?.route) ?? all[0]!);
  }

  #choose(method: Method): void {
    const { route, description, input, isStream } = (this.#method = method);
    for (const entry of this.#list.children) entry.ariaCurrent = String(entry.textContent === route);
    const fields = fieldsOf(input).flatMap(({ name, required, facts }) => [
      element('dt', {}, required ? name : `${name}?`),
      element('dd', { title: facts }, facts),
    ]);
    this.#about.replaceChildren(
      element('h3', {}, route, isStream && styled('tag', 'stream')),
      element('p', { className: 'note' }, description),
      element('dl', {}, ...fields),
    );
    this.#params.value = this.#drafts.get(route) ?? JSON.stringify(exampleOf(input), null, 2);
  }

  async #call(): Promise<void> {
    const { route, isStream } = this.#method!;
    try {
      const params = parse(this.#params.value, 'The parameters');
      const client = await this.#connected();
      const began = performance.now();
      if (isStream) for await (const item of client.stream(route, params)) this.#feed.add('', route, item);
      const reply = isStream ? undefined : await client.rpcPromise(route, params);
      this.#feed.add('good', `${route} ${duration(performance.now() - began)}`, reply);
    } catch (error) {
      const { error: name = 'not sent', details } = error instanceof RpcError ? error : {};
      // The message of bad input names each field already.
      const more = details === undefined || name === 'INVALID_INPUT' ? '' : `\n${JSON.stringify(details)}`;
      this.#feed.say('bad', name, messageOf(error) + more);
    }
  }

  async #connected(): Promise<Client> {
    const user = this.#user.value;
    const known = await this.#session?.client.catch(() => undefined);
    if (known?.state === 'connected' && this.#session?.user === user) return known;
    this.#end();
    this.#session = { user, client: this.#connect(user) };
    return this.#session.client;
  }

  async #connect(userText: string): Promise<Client> {
    const user = parse(userText, "The handshake's user");
    if (!isObject(user)) throw new Error("The handshake's user must be an object");
    const { ticket } = await this.#host.ask<{ ticket: string }>('tickets', 'POST');
    const url = new URL(`api/socket/${ticket}`, location.href).href.replace(/^http/, 'ws');
    // A ticket works once, so the next call makes a new session.
    const client = new Client(url, { user, maxRetries: 0 });
    client.on('error', () => undefined).on('kicked', (reason) => this.#feed.add('warn', 'kicked', reason));
    for (const { route } of this.#pushes)
      client.onPush(route, (data) => this.#feed.add('warn', `push ${route}`, data));
    await client.connect();
    this.#feed.add('', 'new session');
    return client;
  }

  #end(): void {
    this.#session?.client.then((client) => client.close()).catch(() => undefined);
    this.#session = undefined;
  }
}
