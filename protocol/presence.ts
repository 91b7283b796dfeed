export const PRESENCE = 'sys.presence';
export const PRESENCE_PUSH = 'sys.presence.list';

/** One user who is present in a channel. */
export interface PresenceMember<Info = unknown> {
  /** The user's uid, or the session's id if no user is bound. */
  readonly id: string;
  /** What the channel's `presence` function returned. */
  readonly info: Info;
  /** False while none of the user's sessions is known to have a connection. */
  readonly online: boolean;
}

export interface PresenceRequest {
  channel: string;
  on: boolean;
  /** The client has the list, so it needs no new one if the session is still a reader. */
  hasList: boolean;
}

export interface PresenceNotice {
  channel: string;
  /** `members` replaces the list. Otherwise it has those who came or changed. */
  whole?: boolean;
  members?: PresenceMember[];
  /** The ids of those who went. */
  left?: string[];
  /** The number of members who do not fit in the list. */
  more?: number;
  /** The session may no longer read the list. */
  ended?: boolean;
}
