import { SetMap } from '../../base/set-map.js';
import { AWAY_MS, type Change, type Entry, LINGER_MS, type Report } from './entries.js';

/** Stands for this node's own address, which changes when it rejoins. */
export const HERE = '';

interface Row {
  readonly entry: Entry;
  readonly from: string;
  /** False once its node has said that it moved, or has left it out of a report. */
  isConfirmed: boolean;
  /** The milliseconds for which no node of the cluster has stood for it. */
  doubt: number;
}

const isNewer = (a: Entry, b: Entry) => a.since > b.since || (a.since === b.since && a.session > b.session);

/** The sessions of all nodes in one channel, merged into one member for each id. */
export class Roster {
  readonly #rows = new Map<string, Row>();
  readonly #rowsOf = new SetMap<string, Row>();
  readonly #onChange: (id: string) => void;
  /** While reports are awaited: the sessions that were heard of meanwhile, with their moves. */
  #heard: Map<string, number> | undefined;

  constructor(onChange: (id: string) => void) {
    this.#onChange = onChange;
  }

  /** The member as JSON, with the newest `info` of its sessions. */
  describe(id: string): string | undefined {
    let newest: Entry | undefined;
    let online = false;
    for (const { entry, doubt } of this.#rowsOf.get(id)) {
      if (!newest || isNewer(entry, newest)) newest = entry;
      online ||= entry.online && doubt < AWAY_MS;
    }
    return newest && `{"id":${JSON.stringify(id)},"info":${newest.info},"online":${online}}`;
  }

  apply(from: string, change: Change): void {
    const row = this.#rows.get(change.session);
    // A session that has passed through a node of the first release counts its moves from 0 again.
    if (row && change.moves < row.entry.moves && (row.isConfirmed || change.is !== 'here')) return;
    this.#heard?.set(change.session, change.moves);
    if (change.is === 'moved') return void (row && (row.isConfirmed = false));
    if (row) this.#remove(row);
    if (change.is !== 'here') return;
    const added: Row = { entry: change, from, isConfirmed: true, doubt: 0 };
    this.#rows.set(change.session, added);
    this.#rowsOf.add(change.id, added);
    this.#onChange(change.id);
  }

  /** Takes the other nodes' reports in place of what they said before. A change that overtakes a report wins. */
  async renew(ask: () => Promise<Report[]>): Promise<void> {
    const heard = (this.#heard = new Map<string, number>());
    const reports = await ask().finally(() => (this.#heard = undefined));
    for (const [session, row] of this.#rows)
      if (row.from !== HERE && !heard.has(session)) row.isConfirmed = false;
    for (const { from, entries } of reports)
      for (const entry of entries)
        if (entry.moves > (heard.get(entry.session) ?? -1)) this.apply(from, entry);
  }

  /** `nodes` has the addresses in the cluster. A node that is cut off has none, and cannot tell who has left. */
  age(ms: number, nodes: ReadonlySet<string> | undefined): void {
    for (const row of this.#rows.values()) {
      const wasAway = row.doubt >= AWAY_MS;
      if (row.isConfirmed && (row.from === HERE || nodes?.has(row.from))) row.doubt = 0;
      else row.doubt = Math.min(row.doubt + ms, nodes ? LINGER_MS : AWAY_MS);
      if (row.doubt >= LINGER_MS) this.#remove(row);
      else if (wasAway !== row.doubt >= AWAY_MS) this.#onChange(row.entry.id);
    }
  }

  #remove(row: Row): void {
    this.#rows.delete(row.entry.session);
    this.#rowsOf.delete(row.entry.id, row);
    this.#onChange(row.entry.id);
  }
}
