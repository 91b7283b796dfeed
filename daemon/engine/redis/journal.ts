import { readValue } from '../../../protocol/values.js';
import type { JournalEntry } from '../engine.js';
import type { RedisLink } from './link.js';

const MAX_ENTRIES = 100_000;
const KEPT_MS = 60 * 60 * 1000;

/** Entries over this size count toward a budget, which starts anew each hour. The number of entries limits the rest. */
const LARGE_BYTES = 1024;
const LARGE_BUDGET = 32 * 1024 * 1024;

/**
 * The journal keeps lasting events for the nodes that are cut off, and for parked sessions.
 * `write` returns the new entry's id, or false if there is no space for it.
 */
export const WRITE_JOURNAL = `
local journal, expires = keys .. 'journal', false
local function write(from, json)
  if #json > ${LARGE_BYTES} then
    local budget = journal .. 'Bytes'
    redis.call('SET', budget, 0, 'PX', ${KEPT_MS}, 'NX')
    if redis.call('GET', budget) + #json > ${LARGE_BUDGET} then return false end
    redis.call('INCRBY', budget, #json)
  end
  local id = redis.call('XADD', journal, 'MAXLEN', '~', '${MAX_ENTRIES}', '*', from, json)
  expires = expires or redis.call('PEXPIRE', journal, '${KEPT_MS}')
  return id
end`;

/** Drops some of the entries that are too old. It needs `now`, and runs with each sweep of the registry. */
export const TRIM_JOURNAL = `
local expired = redis.call('XRANGE', keys .. 'journal', '-', string.format('%.0f', now - ${KEPT_MS}), 'COUNT', 100)
for _, entry in ipairs(expired) do redis.call('XDEL', keys .. 'journal', entry[1]) end`;

const ERASE_LARGE = `
if redis.call('XDEL', KEYS[1], ARGV[1]) == 1 and redis.call('EXISTS', KEYS[2]) == 1 then redis.call('DECRBY', KEYS[2], ARGV[2]) end`;

/** Removes the entries whose events have reached their sessions. Those of one turn share a command. */
export class JournalEraser {
  readonly #link: RedisLink;
  readonly #ids: string[] = [];

  constructor(link: RedisLink) {
    this.#link = link;
  }

  erase(id: string, json: string): void {
    const key = `${this.#link.keyPrefix}journal`;
    const bytes = json.length * 3 > LARGE_BYTES ? Buffer.byteLength(json) : 0;
    if (bytes > LARGE_BYTES) this.#call('EVAL', [ERASE_LARGE, 2, key, `${key}Bytes`, id, bytes]);
    else if (!this.#link.isSharded) this.#link.batch.eraseFromJournal(id);
    else if (this.#ids.push(id) === 1) setImmediate(() => this.#call('XDEL', [key, ...this.#ids.splice(0)]));
  }

  #call(name: string, args: (string | number)[]): void {
    this.#link.home.call(name, args).catch(() => undefined);
  }
}

export const mayBeIncomplete = (journal: JournalEntry[], outageMs: number) =>
  journal.length >= MAX_ENTRIES || outageMs > KEPT_MS;

/** `since` is by Redis's clock. */
export async function readJournal(link: RedisLink, since: number): Promise<JournalEntry[]> {
  const range = [`${link.keyPrefix}journal`, Math.max(since, 0), '+'];
  const entries = await link.command<[id: string, [from: string, json: string]][]>('XRANGE', range);
  return entries.map(([, [from, json]]) => ({ from, event: readValue(json) }));
}
