// The channels with presence. Everyone is listed in `/hall/*`, and those who show themselves in `/stage/*`.
import { createApp } from 'pomelod';

const infoOf = (session) => `${session.id} with ${session.keys().length} keys`;

/** What the lists should say, found without presence. */
async function truth(_params, { broadcast }) {
  const sessions = [];
  const note = (session) =>
    void sessions.push({ id: session.uid, info: infoOf(session), isShown: session.get('isShown') === true });
  await broadcast('none', {}, { filter: note });
  return sessions;
}

export const presence = createApp()
  .channel('/hall/:round', { subscribe: true, presence: ({ session }) => infoOf(session) })
  .channel('/stage/:round', {
    subscribe: true,
    presence: ({ session }) => (session.get('isShown') ? infoOf(session) : undefined),
  })
  .method('presenceTruth', truth);
