import { BaseClient } from './client.js';
import { nodePlatform } from './node-platform.js';
import type { ClientOptions } from './options.js';

export * from './common.js';

/** A connection to a daemon that mends itself. `Client<typeof app>` gives every call its types. */
export class Client<App = unknown> extends BaseClient<App> {
  /** With a list of URLs, it moves on to the next whenever an attempt fails. */
  constructor(url: string | readonly string[], options: ClientOptions = {}) {
    super(nodePlatform, url, options);
  }
}
