// A random game: its schemas, its views, its changes, and what each seat may see of it.
import { getOwn, setOwn } from '../../protocol/json.js';
import { Dice, type Kind, object, randomFields, record, recordOrMap, rounded, secretOf } from './kinds.js';

const RADIUS = 30;
const NEAR = { radius: RADIUS, by: ['x', 'y'] as const };
const SPOT = ['x', 'y'].map((name) => ({ name, kind: rounded([0.1, 1], 100) }));

export class World {
  readonly dice: Dice;
  readonly stateKind: Kind;
  readonly playerKind: Kind;
  readonly views = new Map<string, typeof NEAR | 'keys'>();
  readonly state;
  /** The keys that each seat has chosen, for each view. */
  readonly #chosen = new Map<string, string[]>();

  constructor(seed: number) {
    const dice = (this.dice = new Dice(seed));
    const things = () => recordOrMap(object([...randomFields(dice, 2, ['server']), ...SPOT]), dice);
    this.stateKind = object([
      {
        name: 'zone',
        kind: object([...randomFields(dice, 1, ['server']), { name: 'units', kind: things() }]),
      },
      ...randomFields(dice, 4, ['server'], 2),
      { name: 'things', kind: things() },
    ]);
    this.playerKind = object([...randomFields(dice, 3, ['owner', 'owner', 'server'], 1), ...SPOT]);
    for (const path of ['things', 'players', 'zone.units'])
      if (dice.chance(0.5)) this.views.set(path, dice.pick([NEAR, 'keys'] as const));
    this.state = this.stateKind.make({ dice, depth: 0 });
  }

  newPlayer(seat: string) {
    return this.playerKind.make({ dice: this.dice, seat, depth: 0 }) as object;
  }

  /** Changes the state, some players and some views. */
  play(players: Record<string, object>): void {
    const { dice } = this;
    dice.some(3, () => this.stateKind.change(this.state, { dice, depth: 0 }));
    for (const seat of Object.keys(players)) {
      dice.some(2, () => this.playerKind.change(players[seat], { dice, seat, depth: 0 }));
      for (const path of [...this.views.keys()].filter(() => dice.chance(0.3))) {
        const keys = [...Object.keys(this.#recordAt(path, this.state, players)), 'k1', 'missing'];
        // The same array is changed in place, and may name a key twice.
        this.keysFor(seat, path).splice(dice.below(3), dice.below(4), ...dice.some(4, () => dice.pick(keys)));
      }
    }
  }

  /** Changes only the fields that are hidden in this way. */
  reroll(players: Record<string, object>, visible: 'owner' | 'server'): void {
    const { dice } = this;
    this.stateKind.reroll!(this.state, visible, { dice, depth: 0 });
    for (const seat of Object.keys(players))
      this.playerKind.reroll!(players[seat], visible, { dice, seat, depth: 0 });
  }

  keysFor(seat: string, path: string): string[] {
    const key = `${seat} ${path}`;
    return this.#chosen.get(key) ?? this.#chosen.set(key, []).get(key)!;
  }

  /** What the seat's client must have. */
  seenBy(seat: string, players: Record<string, object>) {
    const seen = { state: this.stateKind.seen(this.state, false), players: {} };
    for (const id of Object.keys(players))
      setOwn(seen.players, id, this.playerKind.seen(players[id], id === seat));
    const me = players[seat] as { x: number; y: number };
    for (const [path, rule] of this.views) {
      const [all, shown] = [
        this.#recordAt(path, this.state, players),
        this.#recordAt(path, seen.state, seen.players),
      ];
      const sees = (key: string) =>
        rule === 'keys'
          ? this.keysFor(seat, path).includes(key)
          : Math.hypot(all[key].x - me.x, all[key].y - me.y) <= RADIUS;
      for (const key of Object.keys(shown))
        if (!sees(key) && !(path === 'players' && key === seat)) delete shown[key];
    }
    return seen;
  }

  /** Each entry of each record in what a client has, as its path and its key in JSON. */
  entriesIn({ state, players }): Map<string, unknown> {
    const entries = new Map<string, unknown>();
    const found = (path, key, item) =>
      entries.set(JSON.stringify([path.join('.').replace(/^\.+/, ''), key]), item);
    this.stateKind.entries!(state, [], found);
    record(this.playerKind).entries!(players, ['players'], found);
    return entries;
  }

  #recordAt(path: string, state, players) {
    const found =
      path === 'players' ? players : path.split('.').reduce((holder, name) => getOwn(holder, name), state);
    return found instanceof Map ? Object.fromEntries(found) : found;
  }
}

/** The marks of hidden values in these bytes, other than the seat's own. */
export const othersSecretsIn = (bytes: string, seat: string) =>
  (bytes.match(/<secret of [^>]*>/g) ?? []).filter((secret) => secret !== secretOf(seat));
