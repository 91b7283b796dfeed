import { BaseClient } from './client.js';
import { browserPlatform } from './browser-platform.js';
import type { ClientOptions } from './options.js';

export * from './common.js';

/**
 * A client of a daemon. It connects by itself. When the connection drops, it reconnects and resumes its session.
 * Write `Client<typeof app>` to give every call its types.
 *
 * @example
 * const client = new Client<typeof app>('ws://localhost:65000', { user: { token } });
 * const reply = await client.rpcPromise('chat.room.say', { room: 'a', text: 'hi' });
 */
export class Client<App = unknown> extends BaseClient<App> {
  /** `url` starts with `ws://` or `wss://`. With a list, a failed attempt moves on to the next URL. */
  constructor(url: string | readonly string[], options: ClientOptions = {}) {
    super(browserPlatform, url, options);
  }
}
