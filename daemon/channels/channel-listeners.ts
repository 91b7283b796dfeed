import { PUBLICATION_PREFIX } from '../../protocol/channel-names.js';
import type { Engine } from '../engine/engine.js';
import type { Logger } from '../log.js';
import type { Push } from '../session/push.js';
import { SubscriberTree } from './pattern-tree.js';
import { topicOfSubscription } from './roster.js';

export type ChannelListener = (data: unknown, channel: string) => unknown;

/** The app's own subscriptions, which may hear any channel. */
export class ChannelListeners {
  readonly #tree = new SubscriberTree<ChannelListener>();
  readonly #engine: Engine;
  readonly #log: Logger;

  constructor(engine: Engine, log: Logger) {
    this.#engine = engine;
    this.#log = log;
  }

  /** Resolves to the undo. */
  async add(subscription: string, listener: ChannelListener): Promise<() => void> {
    const topic = topicOfSubscription(subscription);
    let own: ChannelListener | undefined = (data, channel) => listener(data, channel);
    this.#tree.add(subscription, own);
    this.#engine.watch(topic);
    await this.#engine.watching();
    return () => {
      if (!own) return;
      this.#tree.remove(subscription, own);
      this.#engine.unwatch(topic);
      own = undefined;
    };
  }

  hear(channel: string, { route, json }: Push): void {
    if (this.#tree.isEmpty || !route.startsWith(PUBLICATION_PREFIX)) return;
    // Deferred, so that a listener which publishes in turn cannot reorder the channel.
    for (const listener of this.#tree.reachedBy(channel)) {
      Promise.resolve()
        .then(() => listener(JSON.parse(json), channel))
        .catch((err: unknown) => this.#log.error({ err, channel }, 'A channel listener failed'));
    }
  }
}
