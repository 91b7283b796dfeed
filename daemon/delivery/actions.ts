import { RpcError } from '../../protocol/errors.js';
import type { Push } from '../encoding/push.js';
import type { Engine } from '../engine/engine.js';
import type { ClientSession } from '../session/client-session.js';
import type { Sessions } from '../session/sessions.js';
import type { MemberIndex } from './member-index.js';

/** What can be done to a session, by whichever node holds it. */
export type Action =
  /** `open` says that wildcards reach the channel, and `bound` leaves out sessions without a user. */
  | { do: 'push'; push: Push; open?: boolean; bound?: boolean }
  /** A reply to a call that was running when the session moved. */
  | { do: 'frame'; frame: string }
  | { do: 'set'; key: string; value: unknown }
  | { do: 'bind'; uid: string }
  | { do: 'unbind' }
  | { do: 'kick'; reason: string; reconnect?: boolean }
  | { do: 'tie'; channel: string; tie: number }
  | { do: 'untie'; channel: string; ties: number }
  /** With `singleSession`: an older session of the user ends, and a newer one answers. */
  | { do: 'signIn'; sessionId: string; at: number }
  | { do: 'identify' }
  | { do: 'describe' }
  | { do: 'locate' }
  /** Answers when the session's node has received what every shard has carried so far. */
  | { do: 'sync' };

export interface ActionParts {
  readonly engine: Engine;
  readonly sessions: Sessions;
  readonly memberIndex: MemberIndex;
}

/** Returns the session's answer, or a promise of it; `undefined` is no answer. */
export function perform(
  action: Action,
  session: ClientSession,
  { engine, sessions, memberIndex }: ActionParts,
): unknown {
  switch (action.do) {
    case 'push':
      return action.bound && session.uid === undefined ? undefined : session.deliver(action.push);
    case 'frame':
      return session.outbox.sendOwed(action.frame);
    case 'set':
      return session.set(action.key, action.value);
    case 'bind':
      return session.bind(action.uid).then(() => true);
    case 'unbind':
      return session.unbind();
    case 'kick':
      return session.kick(action.reason, { reconnect: action.reconnect });
    case 'tie':
      memberIndex.addMember(action.channel, session, action.tie);
      return engine.watching();
    case 'untie':
      return memberIndex.expel(action.channel, session, action.ties);
    case 'signIn':
      if (session.id === action.sessionId) return undefined;
      if (session.boundAt > action.at || (session.boundAt === action.at && session.id > action.sessionId))
        return true;
      return sessions.replace(session);
    case 'identify':
      return { uid: session.uid, sessionId: session.id };
    case 'describe':
      return session.describe();
    case 'locate':
      return engine.address;
    case 'sync':
      return engine.bus?.sync()?.then(() => undefined);
    default:
      throw new RpcError(
        'UNAVAILABLE',
        'Another node runs a later pomelod, and asked for something that this one cannot do',
      );
  }
}
