import type { Overview } from '../overview.js';
import { blocksView } from './blocks.js';
import { channelView, channelsView } from './channels.js';
import { button, element, styled } from './dom.js';
import { Host, type View } from './host.js';
import { hashOf, readHash } from './links.js';
import { OverviewView } from './overview.js';
import { PlaygroundView } from './playground.js';
import { RoomView, roomsView } from './rooms.js';
import { sessionView, sessionsView } from './sessions.js';
import { Watcher } from './watcher.js';

const REFRESH_MS = 1000;

export function showConsole(token: string, signOut: () => void): void {
  const host = new Host(token, signOut);
  const overview = new OverviewView();
  const watcher = new Watcher(host);
  const watch = (channel: string) => {
    location.hash = hashOf('Playground');
    // On a phone, the watcher is below the other panels.
    addEventListener('hashchange', () => watcher.root.scrollIntoView({ block: 'nearest' }), { once: true });
    void watcher.watch(channel);
  };
  const views: Record<string, View> = {
    Overview: overview,
    Sessions: sessionsView(host),
    Channels: channelsView(host, watch),
    Rooms: roomsView(host),
    'Block list': blocksView(host),
    Playground: new PlaygroundView(host, watcher),
  };
  const entryViews: Record<string, (entry: string) => View> = {
    Sessions: (id) => sessionView(host, id),
    Channels: (name) => channelView(host, name, watch),
    Rooms: (id) => new RoomView(host, id),
  };
  const tabs = Object.entries(views).map(([title, view]) => ({
    view,
    open: entryViews[title],
    link: element('a', { href: hashOf(title) }, title),
  }));
  const status = styled('status');
  const nav = element('nav', {}, ...tabs.map(({ link }) => link));
  const header = element(
    'header',
    {},
    element('h1', {}, 'pomelod'),
    nav,
    status,
    button('Sign out', signOut),
  );
  let shown: View = overview;

  function showTab(): void {
    const { tab, entry } = readHash(location.hash);
    const current = tabs.find(({ link }) => link.hash === tab) ?? tabs[0]!;
    for (const { link } of tabs) link.ariaCurrent = String(link === current.link);
    shown = entry !== null && current.open ? current.open(entry) : current.view;
    document.body.replaceChildren(header, shown.root, host.notice);
    scrollTo(0, 0);
    // The next poll reports a failure.
    Promise.resolve(shown.refresh()).catch(() => undefined);
  }

  async function poll(): Promise<void> {
    try {
      const answer = await host.ask<Overview>(`overview?since=${overview.lastTime}`);
      const { node, state, version } = answer;
      overview.take(answer);
      document.title = `${node} · pomelod ${version}`;
      status.replaceChildren(
        styled('note', overview.usage),
        styled('name', node),
        styled(`tag ${state === 'ready' ? 'good' : 'warn'}`, state),
      );
      await shown.refresh();
    } catch {
      status.replaceChildren(styled('tag bad', 'the daemon does not answer'));
    }
  }

  async function keepPolling(): Promise<void> {
    if (!document.hidden) await poll();
    setTimeout(() => void keepPolling(), REFRESH_MS);
  }

  addEventListener('hashchange', showTab);
  showTab();
  void keepPolling();
}
