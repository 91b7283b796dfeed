import { deserialize, serialize } from 'node:v8';
import { RpcError } from '../../protocol/errors.js';
import { writeValue } from '../../protocol/values.js';
import type { Call, Method, RoomTarget } from '../calls/call.js';
import type { SessionState } from '../session/session-data.js';
import type { Message } from './peers.js';

export interface CallMessage extends Message {
  route: string;
  timeout: number;
  /** The call's `idempotencyKey`. */
  key?: string;
  /** The digest of a keyed call's parameters as the client sent them. The first release does not send it. */
  sentDigest?: string;
  /** Whether the caller expects a stream. The first release does not send it. */
  stream?: boolean;
  emptyTables?: boolean;
  /** Not set for a call that no client made. */
  session?: SessionState;
  /** The caller has only a copy of the session, so the result brings the session's state back. */
  returnsSession?: boolean;
  room?: RoomTarget;
  params?: unknown;
  /** Replaces `params` where protobuf may have given values that JSON cannot carry, such as a Map. */
  packed?: string;
}

/** Redis disconnects a subscriber that has 32 MiB waiting, so one message must stay under that. */
export const MAX_PAYLOAD_BYTES = 30 * 2 ** 20;

/** Returns whether this JSON is too large to send to another node. A character takes at most three bytes. */
export const isTooLarge = (json: string) =>
  json.length * 3 > MAX_PAYLOAD_BYTES && Buffer.byteLength(json) > MAX_PAYLOAD_BYTES;

const LARGE_CHARS = 64 * 1024;
/** These stay under the backlogs at which the engine drops publications, and at which it gives up its link. */
const MAX_BACKLOG_FOR_LARGE = 112 * 2 ** 20;
const MAX_BACKLOG = 192 * 2 ** 20;

export class BacklogError extends RpcError {
  constructor() {
    super('UNAVAILABLE', 'Too much data waits to go to other nodes');
  }
}

/** Throws if too much waits for Redis already. Large values are refused first, so that ordinary calls go on. */
export function checkBacklog(json: string, backlog: number): void {
  if (backlog + json.length > (json.length > LARGE_CHARS ? MAX_BACKLOG_FOR_LARGE : MAX_BACKLOG))
    throw new BacklogError();
}

const heads = new WeakMap<Method, string>();

const field = (name: keyof CallMessage, json: string | undefined) =>
  json === undefined ? '' : `,"${name}":${json}`;

/** The start of each session's JSON, which changes only with its user and its address. */
const sessionHeads = new WeakMap<object, { uid: string | undefined; address: string; json: string }>();

function writeSession(owner: object, { id, uid, address, data }: SessionState): string {
  let head = sessionHeads.get(owner);
  if (!head || head.uid !== uid || head.address !== address) {
    head = { uid, address, json: `${JSON.stringify({ id, uid, address }).slice(0, -1)},"data":` };
    sessionHeads.set(owner, head);
  }
  return head.json + (data.length === 0 ? '[]}' : `${JSON.stringify(data)}}`);
}

/** The fields of a `CallMessage` as JSON, without the braces. Joining them costs less than writing one object. */
export function writeCallFields(
  { method, timeout, keyed, emptyTables, room, params, caller }: Call,
  session: SessionState | undefined,
  returnsSession: boolean,
  takesMaps: boolean,
): string {
  let json = heads.get(method);
  if (!json)
    heads.set(method, (json = `"route":${JSON.stringify(method.route)},"stream":${method.isStream}`));
  json += `,"timeout":${Number.isFinite(timeout) ? timeout : null}`;
  if (keyed)
    json += field('key', JSON.stringify(keyed.key)) + field('sentDigest', JSON.stringify(keyed.sentDigest));
  if (emptyTables) json += ',"emptyTables":true';
  if (session)
    json += `,"session":${returnsSession ? JSON.stringify(session) : writeSession(caller.session, session)}`;
  if (room) json += field('room', JSON.stringify(room));
  if (returnsSession) json += ',"returnsSession":true';
  return (
    json +
    (takesMaps ? `,"packed":"${serialize(params).toString('base64')}"` : field('params', writeValue(params)))
  );
}

export function paramsOf({ params, packed }: CallMessage): unknown {
  if (packed === undefined) return params;
  try {
    return deserialize(Buffer.from(packed, 'base64'));
  } catch {
    // Node and Bun each pack values in a format of their own.
    throw new RpcError(
      'UNAVAILABLE',
      'A call with a protobuf map cannot pass between Node and Bun; use one of them for all nodes',
    );
  }
}
