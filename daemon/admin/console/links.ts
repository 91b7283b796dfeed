import { element } from './dom.js';

/** The address of a tab, or of one entry in it. With it, the browser's back button works, and a link can be shared. */
export function hashOf(tab: string, entry?: string): string {
  const query = entry === undefined ? '' : `?${new URLSearchParams({ open: entry }).toString()}`;
  return `#${tab.toLowerCase().replace(' ', '-')}${query}`;
}

export function readHash(hash: string): { tab: string; entry: string | null } {
  const [tab = '', query] = hash.split('?');
  return { tab, entry: new URLSearchParams(query).get('open') };
}

/** A link that opens a session, a channel or a room. */
export const linkTo = (tab: string, entry: string) =>
  element('a', { className: 'name', href: hashOf(tab, entry), title: entry }, element('bdi', {}, entry));

export const linkBack = (tab: string) =>
  element('a', { className: 'back', href: hashOf(tab) }, `‹ All ${tab.toLowerCase()}`);
