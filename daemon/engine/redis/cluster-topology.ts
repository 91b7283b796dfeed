import { isIP } from 'node:net';
import { Redis, type RedisOptions } from 'ioredis';
import { SetupError } from '../../base/setup-error.js';
import { reasonOf } from './errors.js';
import { CONNECT_TIMEOUT_MS, NO_RECOVERY, type Place } from './shard.js';
import type { Layout, Topology } from './topology.js';
import type { Host, RedisTarget } from './url.js';

const SLOTS = 16384;
/** So many servers are asked at once, so that one which is down delays nothing. */
const ASKED_AT_ONCE = 3;
/** A primary with so few slots that none of these tags falls on it gets no traffic. */
const TAGS_TRIED = 4096;

type SlotsReply = [first: number, last: number, ...servers: [host: string | null, port: number][]][];

interface SlotRange {
  first: number;
  last: number;
  /** The primary comes first. */
  servers: Host[];
}

/** The slot of a hash tag, by CRC-16/XMODEM, as the specification of Redis Cluster says. */
function slotOf(tag: string): number {
  let crc = 0;
  for (const byte of Buffer.from(tag)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}

const nameOf = ({ host, port }: Host) => `${host}:${port}`;

const distinct = (hosts: Host[]) => [...new Map(hosts.map((host) => [nameOf(host), host])).values()];

/**
 * In a Redis Cluster a shard is a hash tag, and each primary gets one. ioredis's own client for clusters follows a
 * moved slot by resending and resubscribing, which would reorder and lose messages without telling us.
 */
export class ClusterTopology implements Topology {
  readonly shown: string;
  readonly #options: RedisOptions;
  readonly #seeds: Host[];
  readonly #prefix: string;
  /** The servers of the last answer, since the seeds may be gone by now. */
  #known: Host[] = [];
  #attempts = 0;

  constructor({ options, shown }: RedisTarget, seeds: Host[], prefix: string) {
    this.shown = shown;
    this.#options = options;
    this.#seeds = seeds;
    this.#prefix = prefix;
  }

  async locate(signal: AbortSignal): Promise<Layout> {
    const ranges = await this.#readSlots(signal);
    this.#known = distinct(ranges.flatMap(({ servers }) => servers));
    const primaryOf = (tag: string) => {
      const slot = slotOf(this.#hashTag(tag));
      return ranges.find(({ first, last }) => first <= slot && slot <= last)?.servers[0];
    };
    const placeOf = (tag: string, standby: boolean): Place => {
      const [primary, prefix] = [primaryOf(tag), `{${this.#hashTag(tag)}}:`];
      if (!primary) throw new Error(`no server has slot ${slotOf(this.#hashTag(tag))}`);
      const options = this.#optionsFor(primary);
      return { options, shown: nameOf(primary), keyPrefix: prefix, channelPrefix: prefix, tag, standby };
    };
    const home = placeOf('', false);
    const lacking = new Set(ranges.map(({ servers }) => nameOf(servers[0]!)));
    lacking.delete(home.shown);
    const tags: string[] = [];
    for (let number = 1; lacking.size > 0 && number <= TAGS_TRIED; number++) {
      const primary = primaryOf(String(number));
      if (primary && lacking.delete(nameOf(primary))) tags.push(String(number));
    }
    // Nodes that joined before the slots were moved about may send on other tags, so this one listens there too.
    const others = async (inUse: () => Promise<string[]>) =>
      [...new Set([...tags, ...(await inUse())])].map((tag) => placeOf(tag, !tags.includes(tag)));
    return { home, others };
  }

  #hashTag(tag: string): string {
    return tag ? `${this.#prefix}:${tag}` : this.#prefix;
  }

  /** A server that is announced by its IP address must have a certificate for the name in the URL. */
  #optionsFor({ host, port }: Host): RedisOptions {
    const { tls } = this.#options;
    const named = typeof tls === 'object' && !isIP(host) ? { ...tls, servername: host } : tls;
    return { ...this.#options, host, port, tls: named };
  }

  /** Each attempt starts with another server, because the first to answer may have an old view. */
  async #readSlots(signal: AbortSignal): Promise<SlotRange[]> {
    const all = distinct([...this.#seeds, ...this.#known]);
    const start = this.#attempts++ % all.length;
    const hosts = [...all.slice(start), ...all.slice(0, start)];
    const reasons = new Set<string>();
    while (hosts.length > 0 && !signal.aborted) {
      const asked = hosts.splice(0, ASKED_AT_ONCE).map((host) => {
        const client = new Redis({
          ...this.#optionsFor(host),
          ...NO_RECOVERY,
          commandTimeout: CONNECT_TIMEOUT_MS,
        });
        return { host, client };
      });
      const close = () => asked.forEach(({ client }) => client.disconnect());
      signal.addEventListener('abort', close);
      try {
        return await Promise.any(asked.map(({ client, host }) => askForSlots(client, host)));
      } catch (error) {
        reasons.add(reasonOf(error));
      } finally {
        signal.removeEventListener('abort', close);
        close();
      }
    }
    const reason = [...reasons].join(', ');
    if (!reason.includes('cluster support disabled')) throw new Error(reason);
    throw new SetupError(`${this.shown} is not a Redis Cluster; take +cluster out of the URL`);
  }
}

async function askForSlots(client: Redis, asked: Host): Promise<SlotRange[]> {
  // The reason why a connection failed comes only as an event.
  await new Promise((resolve, reject) => void client.on('error', reject).connect().then(resolve, reject));
  const reply = (await client.call('CLUSTER', 'SLOTS')) as SlotsReply;
  if (reply.length === 0) throw new Error(`${nameOf(asked)} knows of no slots`);
  return reply.map(([first, last, ...servers]) => ({
    first,
    last,
    // Without a host, the server is reached at the same one as the server that answered.
    servers: servers.map(([host, port]) => ({ host: host && host !== '?' ? host : asked.host, port })),
  }));
}
