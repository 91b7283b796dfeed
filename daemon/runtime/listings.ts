import type { MemberIndex } from '../delivery/member-index.js';
import type { ClientSession } from '../session/client-session.js';
import type { Sessions } from '../session/sessions.js';

export const MAX_ROWS = 100;

/** A user's id may be of any length. */
export const MAX_UID_CHARS = 256;

/** The first rows, and how many there are in all. */
export interface Listing<Row> {
  rows: Row[];
  total: number;
}

export interface SessionRow {
  id: string;
  uid: string | undefined;
  address: string;
  node: string;
  /** False while it waits for its client. */
  connected: boolean;
  subscriptions: number;
  pendingBytes: number;
}

export interface ChannelRow {
  name: string;
  members: number;
}

/** Sessions that are far behind come first. The size is rounded, so that the other rows do not keep changing places. */
const backlogOf = (bytes: number) => Math.floor(bytes / 16_384);
export const byBacklog = (a: SessionRow, b: SessionRow) =>
  backlogOf(b.pendingBytes) - backlogOf(a.pendingBytes);
export const byMembers = (a: ChannelRow, b: ChannelRow) => b.members - a.members;

export function listSessions(
  { sessions, memberIndex }: { sessions: Sessions; memberIndex: MemberIndex },
  node: string,
  search: string,
): Listing<SessionRow> {
  const matches = ({ id, uid = '', address, welcomed }: ClientSession) =>
    welcomed && (id === search || uid.includes(search) || address.includes(search));
  const found = [...sessions.all()]
    .filter(matches)
    .sort((a, b) => backlogOf(b.outbox.pendingBytes) - backlogOf(a.outbox.pendingBytes));
  const rows = found.slice(0, MAX_ROWS).map((session) => ({
    id: session.id,
    uid: session.uid?.slice(0, MAX_UID_CHARS),
    address: session.address,
    node,
    connected: session.connection !== undefined,
    subscriptions: memberIndex.subscriptionsOf(session).size,
    pendingBytes: session.outbox.pendingBytes,
  }));
  return { rows, total: found.length };
}

export function listChannels(memberIndex: MemberIndex, search: string): Listing<ChannelRow> {
  const found: ChannelRow[] = [];
  for (const [name, members] of memberIndex.sizes()) if (name.includes(search)) found.push({ name, members });
  return { rows: found.sort(byMembers).slice(0, MAX_ROWS), total: found.length };
}
