import type { BlockEntry } from '../../api/block-list.js';
import { button, element, form, panel, styled, textInput } from './dom.js';
import { whole } from './format.js';
import type { Host, View } from './host.js';
import { Table } from './table.js';

const MAX_RULES_SHOWN = 200;

export const block = (host: Host, rule: string) =>
  host.report(host.ask('blocks', 'POST', { rule }), `Blocked ${rule}`);

export function blocksView(host: Host): View {
  const input = textInput('Rule', '203.0.113.7, 2001:db8::/32 or /^10\\./');
  input.required = true;
  const remove = (rule: string) =>
    host.report(host.ask(`blocks?${new URLSearchParams({ rule }).toString()}`, 'DELETE'), `Removed ${rule}`);
  const table = new Table<BlockEntry>(
    ({ source, rule }) => `${source} ${rule}`,
    [
      { title: 'Rule', cell: ({ rule }) => styled('name', rule) },
      { title: 'Source', cell: ({ source }) => styled('tag', source) },
      {
        title: '',
        cell: ({ rule, source }) => (source === 'live' ? button('Remove', () => remove(rule)) : ''),
      },
    ],
  );
  const add = async () => (await block(host, input.value.trim())) && (input.value = '');
  const adder = form(add, input, element('button', { className: 'primary' }, 'Block'));
  return {
    root: element('main', {}, panel('The block list', adder, table.root)),
    async refresh() {
      const { rules, total } = await host.ask<{ rules: BlockEntry[]; total: number }>(
        `blocks?last=${MAX_RULES_SHOWN}`,
      );
      const more =
        total > rules.length ? `${rules.length} of ${whole(total)}; "pomelod block list" prints all.` : '';
      table.show(rules.reverse(), total === 0 ? 'Nobody is blocked.' : more);
    },
  };
}
