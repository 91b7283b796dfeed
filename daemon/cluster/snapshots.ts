import type { Clock } from '../base/clock.js';
import { type MemberIndex, type Memberships, topicOfSubscription } from '../delivery/member-index.js';
import { EVERYONE } from '../delivery/relay.js';
import { RemoteSession, type RemoteSessionParts } from '../delivery/remote-session.js';
import type { DialectSpec } from '../encoding/dialect.js';
import { type Topic, topicKey } from '../engine/engine.js';
import { ClientSession, type SessionSnapshot } from '../session/client-session.js';
import type { Hooks } from '../session/hooks.js';
import type { Sessions } from '../session/sessions.js';

/** Sessions on their way between nodes. It may rest in Redis across an upgrade, so its layout is stored data. */
export interface Shipment {
  sessions: (SessionSnapshot & { memberships: Memberships; windowLeft: number })[];
  /** The dictionaries and protos that they began with, by key. Those that the receiver already has are left out. */
  dialects: Record<string, DialectSpec>;
}

export interface SnapshotParts extends RemoteSessionParts {
  readonly clock: Clock;
  readonly sessions: Sessions;
  readonly memberIndex: MemberIndex;
  readonly hooks: Hooks;
  /** Finds the seats that a session had on its last node. */
  readonly restoreRooms: (session: ClientSession, snapshot: unknown) => void;
}

function ownTopics({ id, uid }: { id: string; uid: string | undefined }): Topic[] {
  const user: Topic[] = uid === undefined ? [] : [{ audience: 'user', name: uid }];
  return [EVERYONE, { audience: 'session', name: id }, ...user];
}

/** The topics that a node must watch to serve this session. */
export function topicsOf(session: ClientSession, memberIndex: MemberIndex): Topic[] {
  return [...ownTopics(session), ...memberIndex.topicsOf(session)];
}

/** The topics of all sessions in a shipment, each once. */
export function topicsIn({ sessions }: Shipment): Topic[] {
  const topics = sessions.flatMap(({ id, uid, memberships: { channels, wildcards } }) => [
    ...ownTopics({ id, uid }),
    ...[...channels.map(([name]) => name), ...wildcards].map(topicOfSubscription),
  ]);
  return [...new Map(topics.map((topic) => [topicKey(topic), topic])).values()];
}

/** Removes waiting sessions from this node, and runs no hook. Replies of their running calls are forwarded to them. */
export function ship(leaving: ClientSession[], knownDialects: string[], parts: SnapshotParts): Shipment {
  const { clock, sessions, memberIndex, dialects } = parts;
  const keys = new Set(leaving.map(({ dialect }) => dialect.key));
  const shipment: Shipment = {
    sessions: leaving.map((session) => ({
      ...session.snapshot(),
      memberships: memberIndex.take(session),
      windowLeft: session.expiry - clock.now,
    })),
    dialects: Object.fromEntries(
      [...keys].filter((key) => !knownDialects.includes(key)).map((key) => [key, dialects.byKey(key).traits]),
    ),
  };
  for (const session of leaving) {
    sessions.remove(session);
    session.handOver(new RemoteSession(session.describe(), parts));
  }
  return shipment;
}

/** Adds the shipped sessions to this node as waiting ones, and runs no hook. `agedMs` is the age of the shipment. */
export function unship(
  shipment: Shipment,
  agedMs: number,
  { clock, sessions, memberIndex, dialects, hooks, restoreRooms }: SnapshotParts,
): ClientSession[] {
  for (const spec of Object.values(shipment.dialects)) dialects.learn(spec);
  return shipment.sessions.map(({ memberships, windowLeft, ...snapshot }) => {
    const session = new ClientSession(
      sessions,
      dialects.byKey(snapshot.dialect),
      snapshot.abilities,
      snapshot,
    );
    sessions.adopt(session, clock.now + Math.max(windowLeft - agedMs, 1));
    memberIndex.restore(session, memberships);
    if (snapshot.rooms) restoreRooms(session, snapshot.rooms);
    hooks.markAway(session);
    return session;
  });
}
