import { Type, createApp } from 'pomelod';
import { Collector } from './waiting.js';

const presence = ({ session }) =>
  session.get('hidden') ? undefined : { mood: session.get('mood') ?? 'calm' };

/** Everyone may enter `/hall/*`. Only users whose uid starts with `g` may enter `/guild`. */
export const createPresenceGame = () =>
  createApp()
    .onConnect(({ user, session }) => user?.name && session.bind(user.name))
    .channel('/hall/:id', {
      subscribe: true,
      publish: true,
      history: { size: 5 },
      presence,
      presenceInfo: Type.Object({ mood: Type.String() }),
    })
    .channel('/guild', { subscribe: ({ session }) => session.uid?.startsWith('g') === true, presence })
    .channel('/plain', { subscribe: true })
    .method('set', ({ key, value }, { session }) => session.set(key, value))
    .method('become', ({ uid }, { session }) => session.unbind().then(() => session.bind(uid)))
    .method('join', ({ name }, { channel, session }) => channel(name).join(session))
    .method('leave', ({ name }, { channel, session }) => channel(name).leave(session))
    .method('lose', (_params, { session }) => void session.kick('lost', { reconnect: true }));

/** `ann bob?` is a list in which Bob is not online. */
const summaryOf = (members) => members.map(({ id, online }) => id + (online ? '' : '?')).join(' ');

/** Reads a channel's presence, and keeps each list that arrives. */
export async function readPresence(client, channel = '/hall/1') {
  const lists = new Collector();
  const stop = await client.presence(channel, (members, status) =>
    lists.add({ members, ...status, summary: summaryOf(members) }),
  );
  const until = async (isWanted) => (await lists.until((items) => isWanted(items.at(-1)))).at(-1);
  return {
    stop,
    lists,
    until,
    shows: (summary: string) => until((list) => list.summary === summary),
    /** The lists so far, without who was online and without repeats. */
    history: () =>
      lists.items
        .map(({ summary }) => summary.replaceAll('?', ''))
        .filter((summary, index, all) => summary !== all[index - 1]),
  };
}
