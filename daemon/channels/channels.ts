import { PUBLICATION_PREFIX, channelProblem } from '../../protocol/channel-names.js';
import { RpcError } from '../../protocol/errors.js';
import { getOwn, isObject } from '../../protocol/json.js';
import { writeValue } from '../../protocol/values.js';
import type { Channel } from '../api/channel.js';
import type { ChannelEvent } from '../api/channel-options.js';
import type { HookContext } from '../api/context.js';
import type { Session } from '../api/session.js';
import type { TransactionTracker } from '../base/transactions.js';
import type { MemberIndex } from '../delivery/member-index.js';
import type { Relay } from '../delivery/relay.js';
import type { Dialects } from '../encoding/dialects.js';
import { type Push, type Shedding, gapPush } from '../encoding/push.js';
import type { Engine } from '../engine/engine.js';
import type { ClientSession } from '../session/client-session.js';
import type { Hooks } from '../session/hooks.js';
import { ChannelHandle } from './channel-handle.js';
import { type ChannelRules, type Rule, paramsOf } from './channel-rules.js';
import type { Presence } from './presence/presence.js';

export interface ChannelParts {
  readonly engine: Engine;
  readonly relay: Relay;
  readonly memberIndex: MemberIndex;
  readonly dialects: Dialects;
  readonly hooks: Hooks;
  readonly transactions: TransactionTracker;
}

/** Names often come from clients, so a bad one is the caller's fault. */
export function checkName(problem: string | undefined): void {
  if (problem === undefined) return;
  throw new RpcError('INVALID_INPUT', `The channel ${problem}`, {
    details: [{ field: 'channel', message: problem }],
  });
}

/** Applies the app's rules to what goes out on a channel. */
export class Channels {
  /** A reload replaces the rules. */
  rules: ChannelRules;
  readonly parts: ChannelParts;
  /** Set once the app has a channel with presence. */
  presence: Presence | undefined;

  constructor(rules: ChannelRules, parts: ChannelParts) {
    this.rules = rules;
    this.parts = parts;
  }

  open(name: string): Channel {
    checkName(channelProblem(name));
    return new ChannelHandle(name, this.rules.for(name), this);
  }

  eventFor(name: string, rule: Rule, session: Session): ChannelEvent {
    return { channel: new ChannelHandle(name, rule, this), params: paramsOf(rule, name), session };
  }

  publication(name: string, rule: Rule | undefined, data: unknown): Push {
    const push = this.parts.dialects.createAnyPush(PUBLICATION_PREFIX + name, data);
    rule?.checkOutput?.(push.json);
    return push;
  }

  publish(name: string, rule: Rule | undefined, data: unknown): void {
    this.#send(name, rule, this.publication(name, rule, data), data, true);
  }

  push(name: string, rule: Rule | undefined, route: string, data: unknown): void {
    this.#send(name, rule, this.parts.dialects.createPush(route, data), data, false);
  }

  /** Tells a channel's readers on other nodes that some of what this node sent may not have reached them. */
  reportGap(name: string): void {
    const open = this.rules.for(name)?.options.subscribe === true;
    this.parts.relay.tellOthers(
      { audience: 'channel', name },
      { do: 'push', push: gapPush({ reason: 'cluster', channel: name }), open },
    );
  }

  runHook(hook: 'onJoin' | 'onLeave', name: string, session: ClientSession): void {
    const rule = this.rules.for(name);
    if (rule?.options.presence) this.presence?.update(name, session);
    const run = rule?.options[hook];
    if (!rule || !run) return;
    // Other nodes must see the new member by the time that the hook asks who is there.
    const ready = this.parts.engine.watching();
    const whenReady = (event: ChannelEvent, ctx: HookContext) =>
      ready ? ready.then(() => run(event, ctx)) : run(event, ctx);
    this.parts.hooks.run(hook, [whenReady], this.eventFor(name, rule, session));
  }

  #send(name: string, rule: Rule | undefined, push: Push, data: unknown, remembered: boolean): void {
    push.shedding = rule && sheddingFor(name, rule, push.route, data);
    const open = rule?.options.subscribe === true;
    const { relay, transactions } = this.parts;
    transactions.hold(() =>
      relay.tell(
        { audience: 'channel', name },
        { do: 'push', push, open },
        remembered ? rule?.history : undefined,
      ),
    );
  }
}

function sheddingFor(
  channel: string,
  { options: { slow = 'close' } }: Rule,
  route: string,
  data: unknown,
): Shedding | undefined {
  if (slow === 'close') return undefined;
  if (slow === 'drop') return { channel, key: undefined };
  const value = slow === 'latest' ? '' : isObject(data) ? getOwn(data, slow.latest) : undefined;
  // A message without the field has no key, so no later message may replace it.
  return value === undefined ? undefined : { channel, key: `${channel}\n${route}\n${writeValue(value)}` };
}
