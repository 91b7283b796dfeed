import { LIVE_RULES } from '../access/blocker.js';
import type { Message } from '../cluster/peers.js';
import { EVERYONE } from '../delivery/relay.js';
import { settleAllUsers } from '../delivery/users.js';
import { gapPush } from '../encoding/push.js';
import { type EngineListener, type Topic, topicKey } from '../engine/engine.js';
import type { ClientSession } from '../session/client-session.js';
import type { Runtime } from './runtime.js';

/** Connects the engine's events to the parts of the daemon. */
export function listenerFor(runtime: Runtime): EngineListener {
  const { relay, cluster, nodes, hooks, sessions, channels, engine, log, transactions, blocker } = runtime;
  // Losing Redis again is logged by the engine, and the work is redone when it is back.
  const inBackground = (work: Promise<unknown> | undefined, what: string) =>
    void work?.catch((err: unknown) => engine.connected && log.error({ err }, `Failed to ${what}`));

  const rooms = () => runtime.startedRooms?.cluster;

  /** The sessions that were here during the cut. None of them moves before it has its gap. */
  let owedGap: ClientSession[] = [];

  function reportGapToAll(): void {
    const push = gapPush({ reason: 'cluster' });
    for (const session of sessions.all()) session.deliver(push);
  }

  function reportLost(topic: Topic): void {
    if (topic.audience === 'room') rooms()?.onUnsent(topic.name);
    else if (topic.audience === 'presence') channels.presence?.onUnsent();
    else if (topic.audience === 'channel') channels.reportGap(topic.name);
    else relay.tellOthers(topic, { do: 'push', push: gapPush({ reason: 'cluster' }) });
  }

  function hear(from: string, event: Topic): void {
    if (event.audience === 'room') rooms()?.onEvent(from, event);
    else if (event.audience === 'presence') channels.presence?.onEvent(from, event);
    else relay.onEvent(from, event);
  }

  function answer(from: string, event: unknown): Promise<unknown[]> {
    if ((event as Topic).audience === 'presence')
      return Promise.resolve(channels.presence?.onEvent(from, event) ?? []);
    if (topicKey(event as Topic) !== topicKey(LIVE_RULES)) return relay.onQuestion(from, event);
    return blocker.readLive().then(() => []);
  }

  return {
    self: runtime.self,
    // A link that was reopened during a transaction inherits its async context, so events are run outside of it.
    onEvent: (from, event) => transactions.outside(() => hear(from, event as Topic)),
    onQuestion: (from, event) => transactions.outside(() => answer(from, event)),
    onMessage: (from, message) => cluster?.peers.onMessage(from, message as Message),
    onCutOff() {
      relay.onCutOff();
      cluster?.onCutOff();
      rooms()?.onCutOff();
    },
    onParked: () => inBackground(cluster?.parking.adopt(), 'take up parked sessions'),
    onNodes() {
      cluster?.onNodes();
      rooms()?.onNodes();
      relay.forgetDeparted();
      const change = nodes.update();
      if (change) hooks.onNodes(change);
    },
    onMissed(journal) {
      owedGap = [...sessions.all()];
      for (const session of owedGap) session.settling++;
      transactions.outside(() => relay.catchUp(journal));
    },
    onUnsent(topics) {
      if (topics === 'all') rooms()?.onUnsent();
      if (topics === 'all') channels.presence?.onUnsent();
      for (const topic of topics === 'all' ? [EVERYONE] : topics) reportLost(topic);
    },
    onEventsLost() {
      log.warn('A node has vanished, and its last pushes may be lost; every session gets a gap');
      transactions.outside(() => runtime.listeners.reportGap());
      reportGapToAll();
    },
    onRejoined(emptied) {
      inBackground(
        transactions.outside(() => blocker.onRejoined(emptied)),
        'catch up on the block list',
      );
      runtime.listeners.reportGap();
      // The gap comes last, so that a client which then fetches its state misses nothing more.
      const waiting = owedGap.splice(0);
      const settled = settleAllUsers(emptied, runtime).finally(() => {
        reportGapToAll();
        for (const session of waiting) session.settling--;
      });
      inBackground(settled, "restore users' channels");
    },
  };
}
