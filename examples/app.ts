// What "npm start" serves: the arena and the chat in one daemon.
import { createApp } from 'pomelod';
import arena from './arena/app.js';
import chat from './chat/app.js';

export default createApp({ dictionary: true })
  .use(chat)
  // The chat logs everyone in by name. A player of the arena logs in with a secret instead.
  .onConnect(({ user, session }) => (typeof user.secret === 'string' ? session.unbind() : undefined))
  .use(arena);
