// Presence in a round: what a player does and sees, and the check of that.
import type { Round } from './round.js';
import { OPERATIONS } from './scripts.js';
import { type World, eventually } from './world.js';

/** One player's two lists. It writes to the journal each member who drops out of the hall. */
export class PresenceReader {
  readonly #player;
  readonly #world: World;
  readonly #lists = { hall: [], stage: [] };
  #isAudited = false;

  constructor(player, world: World) {
    this.#player = player;
    this.#world = world;
  }

  async enter(): Promise<void> {
    const { client, name } = this.#player;
    const [round] = name.split('p');
    await client.presence(`/stage/${round}`, (members) => (this.#lists.stage = members));
    await client.presence(`/hall/${round}`, (members) => {
      for (const { id } of this.#isAudited ? [] : this.#lists.hall)
        if (!members.some((member) => member.id === id))
          this.#world.journal.record('droppedOut', { player: name, member: id });
      this.#lists.hall = members;
    });
  }

  /** The player steps on the stage, or off it. */
  show(isShown: boolean): Promise<void> {
    return this.#player.call('game.show', { isShown });
  }

  isOnStage(name: string): boolean {
    return this.#lists.stage.some(({ id }) => id === name);
  }

  /** Waits until both lists agree with the sessions that the nodes have, and notes how they still differ. */
  async audit(players, settleMs: number): Promise<void> {
    const names = players.map(({ name }) => name);
    let faults = [];
    await eventually(async () => {
      faults = await this.#player.client.rpcPromise('presenceTruth').then(
        (sessions) => [...this.#faults(names, sessions)],
        ({ message }) => [`cannot be checked: ${message}`],
      );
      return faults.length === 0;
    }, settleMs);
    this.#isAudited = true;
    for (const fault of faults) this.#world.journal.record('wrongList', { player: this.#player.name, fault });
  }

  /** A session that its client has left behind may be listed, and need not be, since it may never have read. */
  *#faults(names: string[], sessions) {
    for (const [list, members] of Object.entries(this.#lists)) {
      const belongs = ({ isShown }) => list === 'hall' || isShown;
      for (const { id, info, online } of members) {
        if (!sessions.some((session) => session.id === id && session.info === info && belongs(session)))
          yield `has a ghost in the ${list}: ${id} as ${info}`;
        if (list === 'hall' && !online) yield `has ${id} offline`;
      }
      for (const name of names) {
        const own = sessions.filter(({ id }) => id === name);
        if (own.every(belongs) && !members.some(({ id }) => id === name))
          yield `lacks ${name} in the ${list}`;
      }
    }
  }
}

export function* presence(story) {
  for (const { player, fault } of story.all('wrongList')) yield `the presence of ${player} ${fault}`;
  for (const { player, member } of story.all('droppedOut'))
    if (story.mustNoticeNothing(player) && story.mustNoticeNothing(member))
      yield `${member} flickered in the presence of ${player}`;
}

/** The first player steps on the stage and off it, and then moves while the second one watches. */
export async function comeAndGo(round: Round): Promise<void> {
  const [mover, watcher] = round.players;
  await mover.presence.show(true);
  await eventually(() => watcher.presence.isOnStage(mover.name));
  await mover.presence.show(false);
  await OPERATIONS.move(round);
}
