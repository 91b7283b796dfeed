import type { ResumeClaim } from '../../protocol/handshake.js';
import { ClientInbox, type InboxParts } from '../calls/client-inbox.js';
import { ADDED } from '../delivery/member-index.js';
import { EVERYONE } from '../delivery/relay.js';
import { settleUser } from '../delivery/users.js';
import type { Admission } from '../session/handshaker.js';
import type { SessionListener } from '../session/sessions.js';
import type { Runtime } from './runtime.js';

/** Tells the other parts what happens to a session. Some of them are made later, so they are looked up at each event. */
export function sessionListenerFor(runtime: Runtime, forInboxes: InboxParts): SessionListener {
  const { engine, hooks, meter } = runtime;
  return {
    createInbox: (session) => new ClientInbox(session, forInboxes),
    onIndexed: (audience, name, present) => {
      for (const topic of audience === 'session' ? [EVERYONE, { audience, name }] : [{ audience, name }]) {
        if (present) engine.watch(topic);
        else engine.unwatch(topic);
      }
      if (audience === 'session') runtime.blocker.onArrival(runtime.sessions.get(name));
    },
    onBind: (session) => {
      const settled = settleUser(session, runtime);
      runtime.channelRequests.onUserChange(session, settled);
      runtime.startedRooms?.onUserChange(session, session.uid);
      return settled;
    },
    onUnbind: (session) => {
      runtime.channelRequests.onUserChange(session);
      runtime.memberIndex.removeEverywhere(session, ADDED);
      runtime.startedRooms?.onUserChange(session, undefined);
    },
    onDrop: (session) => {
      if (meter) meter.drops++;
      hooks.onDrop(session);
    },
    onEnd: (session, closeReason) => {
      const { token, welcomed } = session;
      if (welcomed) meter?.onClose(closeReason.error);
      if (token && closeReason.error === 'KICKED')
        engine.bus?.store.rememberKick(token, closeReason, runtime.config.resumeWindow);
      runtime.memberIndex.forget(session);
      session.rooms?.letGo(closeReason.reconnect ? 'lost' : 'closed');
      hooks.onClose(session, closeReason);
    },
  };
}

/** The checks of a handshake, which ask the app's hooks and the other nodes. */
export function admissionFor(runtime: Runtime): Admission {
  const { engine, hooks, cluster } = runtime;
  // A session stays on its node, but a client that missed its kick must not get in at another.
  const findKick = async ({ token }: ResumeClaim) =>
    engine.connected ? engine.bus?.store.kickOf(token) : undefined;
  return {
    onConnect: (session, credentials) => hooks.onConnect(session, credentials, engine.watching()),
    onResume: (session, credentials) => hooks.onResume(session, credentials),
    unavailable: () => runtime.unavailable(false, false),
    fetch: cluster && (runtime.movesSessions ? (claim) => cluster.handover.fetch(claim) : findKick),
    referElsewhere: () => {
      const referral = cluster && runtime.refer();
      return referral?.id === runtime.self().id ? undefined : referral;
    },
  };
}
