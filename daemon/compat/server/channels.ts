import { getOwn, setOwn } from '../../../protocol/json.js';
import { type Bag, type Callback, invokeCallback, isFunction, promised } from '../callbacks.js';
import { errorFields } from '../error-fields.js';
import type { GameServer } from './game-server.js';

/** `sid` is the id of the frontend that the user is on. */
interface Member {
  uid: unknown;
  sid: string;
}

/** The users on each frontend. */
type Groups = Record<string, unknown[]>;

type StoreCall = 'add' | 'remove' | 'load' | 'removeAll';

function addTo(groups: Groups, { uid, sid }: Member): boolean {
  if (!sid) return false;
  if (!Object.hasOwn(groups, sid)) setOwn(groups, sid, []);
  groups[sid]!.push(uid);
  return true;
}

/** A push may leave out its route, which the message then holds, and its options. */
function readPush(args: unknown[]): { route: unknown; message: unknown; rest: unknown[]; done: unknown } {
  const [route, message, ...rest] = typeof args[0] === 'string' ? args : [(args[0] as Bag).route, ...args];
  return { route, message, rest: rest.filter((each) => !isFunction(each)), done: rest.find(isFunction) };
}

/** A list of users in one server's memory. One who is added twice gets each push twice. */
export class Channel {
  readonly name: string;
  readonly groups: Groups = {};
  readonly records: Record<string, Member> = {};
  userAmount = 0;
  /** 1 once it is destroyed. */
  state = 0;
  readonly #service: ChannelService;

  constructor(name: string, service: ChannelService) {
    this.name = name;
    this.#service = service;
  }

  get __channelService__(): ChannelService {
    return this.#service;
  }

  add(uid: unknown, sid: string): boolean {
    if (!this.restore(uid, sid)) return false;
    this.#service.save('add', this.name, `${sid}:${String(uid)}`);
    return true;
  }

  /** Adds without telling the store. */
  restore(uid: unknown, sid: string): boolean {
    if (this.state !== 0 || !addTo(this.groups, { uid, sid })) return false;
    setOwn(this.records, String(uid), { sid, uid });
    this.userAmount++;
    return true;
  }

  leave(uid: unknown, sid: string): boolean {
    const group = getOwn(this.groups, sid) ?? [];
    // A store gives a number back as text.
    const index = group.findIndex((each) => each === uid || (this.#service.store && each === String(uid)));
    if (index < 0) return false;
    group.splice(index, 1);
    if (group.length === 0) delete this.groups[sid];
    delete this.records[String(uid)];
    this.userAmount--;
    this.#service.save('remove', this.name, `${sid}:${String(uid)}`);
    return true;
  }

  removeMember(uid: unknown): boolean {
    const member = this.getMember(uid);
    return member !== undefined && this.leave(member.uid, member.sid);
  }

  getUserAmount(): number {
    return this.userAmount;
  }

  getMembers(): unknown[] {
    return Object.values(this.groups).flat();
  }

  getMember(uid: unknown): Member | undefined {
    return getOwn(this.records, String(uid));
  }

  destroy(): void {
    this.state = 1;
    this.#service.destroyChannel(this.name);
  }

  pushMessage(...args: unknown[]): void {
    const { route, message, rest, done } = readPush(args);
    if (this.state !== 0) invokeCallback(done, new Error(`The channel ${this.name} is destroyed`));
    else this.#service.pushToGroups(route, message, this.groups, rest[0], done);
  }

  apushMessage(...args: unknown[]): Promise<unknown> {
    return promised((done) => this.pushMessage(...args, done));
  }
}

/** One server's channels, and its ways to push to users on any frontend. */
export class ChannelService {
  readonly name = '__channel__';
  readonly channels: Record<string, Channel> = {};
  prefix: unknown;
  store: Record<StoreCall, (...args: unknown[]) => void> | undefined;
  broadcastFilter: unknown;
  readonly #server: GameServer;

  constructor(server: GameServer) {
    const { prefix, store, broadcastFilter } = server.config('channelConfig');
    this.#server = server;
    this.prefix = prefix;
    this.store = store as ChannelService['store'];
    this.broadcastFilter = broadcastFilter;
  }

  get app() {
    return this.#server.app;
  }

  createChannel(name: string): Channel {
    if (!Object.hasOwn(this.channels, name)) {
      setOwn(this.channels, name, new Channel(name, this));
      this.save('add', undefined, this.#keyOf(name));
    }
    return this.channels[name]!;
  }

  getChannel(name: string, create?: boolean): Channel | undefined {
    return create ? this.createChannel(name) : getOwn(this.channels, name);
  }

  destroyChannel(name: string): void {
    delete this.channels[name];
    this.save('remove', undefined, this.#keyOf(name));
    this.save('removeAll', name);
  }

  pushMessageByUids(...args: unknown[]): void {
    const { route, message, rest, done } = readPush(args);
    const [members, options] = rest as [Member[] | undefined, unknown];
    if (!members?.length) return invokeCallback(done, new Error('uids should not be empty'));
    const groups: Groups = {};
    for (const member of members) addTo(groups, member);
    this.pushToGroups(route, message, groups, options, done);
  }

  broadcast(frontendType: string, ...args: unknown[]): void {
    const { route, message, rest, done } = readPush(args);
    const options = { type: 'broadcast', userOptions: rest[0] ?? {} };
    const calls = (this.app.getServersByType(frontendType) ?? []).map(({ id }) => [
      id,
      route,
      message,
      options,
    ]);
    this.#tellFrontends('broadcast', calls, done);
  }

  apushMessageByUids(...args: unknown[]): Promise<unknown> {
    return promised((done) => this.pushMessageByUids(...args, done));
  }

  abroadcast(frontendType: string, ...args: unknown[]): Promise<unknown> {
    return promised((done) => this.broadcast(frontendType, ...args, done));
  }

  pushToGroups(route: unknown, message: unknown, groups: Groups, userOptions: unknown, done: unknown): void {
    const options = { type: 'push', userOptions: userOptions ?? {} };
    const calls = Object.entries(groups).map(([id, uids]) => [id, route, message, uids, options]);
    this.#tellFrontends('pushMessage', calls, done);
  }

  /** Tells the store of a change to a channel's members, or without a name, to the list of channels. */
  save(call: StoreCall, channel: string | undefined, ...value: [string?]): void {
    this.store?.[call](this.#keyOf(channel), ...value, (err: unknown) => {
      if (err) this.#server.log.error({ err, channel }, `The channel store's ${call} failed`);
    });
  }

  async restore(): Promise<void> {
    const { store } = this;
    if (!store) return;
    const load = async (key: string) =>
      (await promised<string[] | undefined>((done) => store.load(key, done))) ?? [];
    const restoreOne = async (key: string) => {
      const channel = new Channel(key.slice(this.#keyOf(undefined).length + 1), this);
      setOwn(this.channels, channel.name, channel);
      for (const member of await load(key)) {
        const colon = member.indexOf(':');
        channel.restore(member.slice(colon + 1), member.slice(0, colon));
      }
    };
    await Promise.all((await load(this.#keyOf(undefined))).map(restoreOne));
  }

  #keyOf(channel: string | undefined): string {
    return `${String(this.prefix)}:${this.#server.id}${channel === undefined ? '' : `:${channel}`}`;
  }

  /** Each call is a frontend's id and the arguments. It succeeds if any frontend does, with the users that none found. */
  #tellFrontends(method: string, calls: unknown[][], done: unknown): void {
    if (calls.length === 0) return invokeCallback(done);
    const { id, rpc, remotes, warnings } = this.#server;
    const missing: unknown[][] = [];
    let unanswered = calls.length;
    const onAnswer: Callback = (err, uids) => {
      if (err) warnings.warn(errorFields(err), 'A push did not reach its frontend');
      else missing.push((uids ?? []) as unknown[]);
      if (--unanswered > 0) return;
      if (missing.length === 0) invokeCallback(done, new Error('The push reached no frontend'));
      else invokeCallback(done, null, ...(method === 'broadcast' ? [] : [missing.flat()]));
    };
    for (const [frontend, ...args] of calls) {
      const message = { namespace: 'sys', service: 'channelRemote', method, args };
      if (frontend === id) remotes.run(message, onAnswer);
      else rpc.invoke(frontend as string, message, done ? onAnswer : undefined);
    }
  }
}
