import { errorFromBody, messageOf } from '../../../protocol/errors.js';
import { element } from './dom.js';

const ANSWER_MS = 10_000;
const NOTICE_MS = 6000;

/** One tab of the console. */
export interface View {
  readonly root: HTMLElement;
  /** Runs each second while it shows. */
  refresh(): Promise<void> | void;
}

/** What all views share: the daemon's API, and a line to report on. */
export class Host {
  readonly notice = element('p', { className: 'notice', role: 'status', hidden: true });
  readonly #token: string;
  readonly #signOut: () => void;
  #noticeTimer: number | undefined;

  constructor(token: string, signOut: () => void) {
    this.#token = token;
    this.#signOut = signOut;
  }

  async open(path: string, init: RequestInit): Promise<Response> {
    const response = await fetch(`api/${path}`, {
      ...init,
      headers: { Authorization: `Bearer ${this.#token}` },
    });
    if (response.status === 401) this.#signOut();
    if (!response.ok) throw errorFromBody(await response.json().catch(() => ({})), response.statusText);
    return response;
  }

  async ask<Answer>(path: string, method = 'GET', body?: object): Promise<Answer> {
    const init = { method, body: body && JSON.stringify(body), signal: AbortSignal.timeout(ANSWER_MS) };
    return (await (await this.open(path, init)).json()) as Answer;
  }

  /** Shows how an operator's action ended. */
  async report(work: Promise<unknown>, success: string): Promise<boolean> {
    const failure = await work.then(() => undefined, messageOf);
    this.notice.textContent = failure ?? success;
    this.notice.classList.toggle('failed', failure !== undefined);
    this.notice.hidden = false;
    clearTimeout(this.#noticeTimer);
    this.#noticeTimer = window.setTimeout(() => (this.notice.hidden = true), NOTICE_MS);
    return failure === undefined;
  }
}
