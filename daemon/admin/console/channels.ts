import type { ChannelRow } from '../../runtime/listings.js';
import { button, element, panel } from './dom.js';
import { whole } from './format.js';
import type { Host, View } from './host.js';
import { linkBack, linkTo } from './links.js';
import { searchView } from './search.js';
import { sessionSearch } from './sessions.js';
import { Table } from './table.js';

type Watch = (channel: string) => void;

export function channelsView(host: Host, watch: Watch): View {
  const table = new Table<ChannelRow>(
    ({ name }) => name,
    [
      { title: 'Channel', cell: ({ name }) => linkTo('Channels', name) },
      { title: 'Members', numeric: true, cell: ({ members }) => whole(members) },
      { title: '', cell: ({ name }) => button('Watch', () => watch(name)) },
    ],
  );
  const list = searchView(host, { what: 'channels', hint: 'Search by a part of the name', table });
  return { ...list, root: element('main', {}, panel('The channels of all nodes', list.root)) };
}

/** One channel, with its members on all nodes. */
export function channelView(host: Host, channel: string, watch: Watch): View {
  const list = sessionSearch(host, 'members', { channel });
  const heading = element(
    'div',
    { className: 'controls' },
    element('h3', {}, element('bdi', {}, channel)),
    button('Watch', () => watch(channel)),
  );
  const members = panel('The members of a channel', heading, list.root);
  return { ...list, root: element('main', {}, linkBack('Channels'), members) };
}
