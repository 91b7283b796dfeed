import { element, styled } from './dom.js';

const MAX_LINES = 200;
const MAX_CHARS = 4000;

/** A log of what came in, the newest first. */
export class Feed {
  readonly root: HTMLElement;

  constructor(label: string) {
    this.root = element('ol', { className: 'feed', ariaLabel: label });
  }

  add(tone: 'good' | 'warn' | 'bad' | '', label: string, value?: unknown): void {
    const json = JSON.stringify(value) ?? '';
    const text = json.length > MAX_CHARS ? `${json.slice(0, MAX_CHARS)}…` : json;
    const time = element('time', {}, new Date().toLocaleTimeString('en-GB'));
    this.root.prepend(element('li', {}, time, styled(`tag ${tone}`, label), element('code', {}, text)));
    this.root.children[MAX_LINES]?.remove();
  }
}
