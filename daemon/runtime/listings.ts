import { ANY_MEMBERSHIP, type MemberIndex } from '../delivery/member-index.js';
import type { Stays } from '../rooms/stays.js';
import type { ClientSession } from '../session/client-session.js';
import type { Runtime } from './runtime.js';

export const MAX_ROWS = 100;

/** A user's id may be of any length. */
export const MAX_UID_CHARS = 256;

/** The console reads an open session each second, and `maxSessionBytes` may be much larger than this. */
const MAX_DATA_CHARS = 256 * 1024;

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

export interface SessionDetails extends SessionRow {
  /** The channels that it is a member of, and its wildcards. */
  channels: Listing<string>;
  /** The ids of the rooms in which it has a seat. */
  rooms: string[];
  /** The kinds of room that it waits for. */
  queues: string[];
  data: Listing<[key: string, json: string]>;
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

function rowOf(runtime: Runtime, session: ClientSession): SessionRow {
  return {
    id: session.id,
    uid: session.uid?.slice(0, MAX_UID_CHARS),
    address: session.address,
    node: runtime.self().id,
    connected: session.connection !== undefined,
    subscriptions: runtime.memberIndex.subscriptionsOf(session).size,
    pendingBytes: session.outbox.pendingBytes,
  };
}

export function listSessions(
  runtime: Runtime,
  sessions: Iterable<ClientSession>,
  search: string,
): Listing<SessionRow> {
  const matches = ({ id, uid = '', address, welcomed }: ClientSession) =>
    welcomed && (id === search || uid.includes(search) || address.includes(search));
  const found = [...sessions]
    .filter(matches)
    .sort((a, b) => backlogOf(b.outbox.pendingBytes) - backlogOf(a.outbox.pendingBytes));
  return { rows: found.slice(0, MAX_ROWS).map((session) => rowOf(runtime, session)), total: found.length };
}

/** The answer is a list of one session or none, since it may travel as JSON. */
export function readSession(runtime: Runtime, id: string): SessionDetails[] {
  const { sessions, memberIndex } = runtime;
  const session = sessions.get(id);
  if (!session?.welcomed) return [];
  const channels = [
    ...new Set([...memberIndex.channelsOf(session, ANY_MEMBERSHIP), ...memberIndex.subscriptionsOf(session)]),
  ];
  const stays = session.rooms as Stays | undefined;
  return [
    {
      ...rowOf(runtime, session),
      channels: { rows: channels.slice(0, MAX_ROWS), total: channels.length },
      rooms: [...(stays?.seated ?? [])].flatMap(({ seating }) => seating?.id ?? []),
      queues: [...(stays?.tickets.keys() ?? [])],
      data: dataOf(session),
    },
  ];
}

/** An entry that does not fit is left out, and the smaller ones after it are still shown. */
function dataOf(session: ClientSession): SessionDetails['data'] {
  const entries = session.describe().data;
  const rows: typeof entries = [];
  let space = MAX_DATA_CHARS;
  for (const [key, json] of entries) {
    if (key.length + json.length > space) continue;
    space -= key.length + json.length;
    rows.push([key, json]);
  }
  return { rows, total: entries.length };
}

export function listChannels(memberIndex: MemberIndex, search: string): Listing<ChannelRow> {
  const found: ChannelRow[] = [];
  for (const [name, members] of memberIndex.sizes()) if (name.includes(search)) found.push({ name, members });
  return { rows: found.sort(byMembers).slice(0, MAX_ROWS), total: found.length };
}
