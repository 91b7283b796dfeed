// What a player does in a queue, and what must be true of that afterwards.
import type { Player } from './player.js';
import type { Round } from './round.js';
import { type World, eventually } from './world.js';

/** A room that has lost its node is looked for this long, and a join may wait for it. */
const PATIENCE_MS = 30_000;

/** One player's waits in the queue of `node/queues.js`, one at a time. */
export class QueuePlace {
  readonly #player: Player;
  readonly #world: World;
  #waits = 0;
  #isWaiting = false;

  constructor(player: Player, world: World) {
    this.#player = player;
    this.#world = world;
  }

  /** Nobody waits for the outcome, so a place that is lost shows in the check, and does not hang the round. */
  queue(): void {
    if (this.#isWaiting) return;
    this.#isWaiting = true;
    void this.#wait().finally(() => (this.#isWaiting = false));
  }

  async audit(settleMs: number): Promise<void> {
    await eventually(() => !this.#isWaiting, Math.min(settleMs * 2, PATIENCE_MS));
    this.#world.journal.record('queueAudited', { player: this.#player.name });
  }

  async #wait(): Promise<void> {
    const { name: player, client } = this.#player;
    const id = `${player}-wait${++this.#waits}`;
    const record = (is: string, fields = {}) => this.#world.journal.record(is, { player, id, ...fields });
    record('queued');
    try {
      const room = await client.rooms('bout').join({ round: player.split('p')[0] });
      record('waitEnded', { room: room.id });
      await room.leave();
    } catch ({ error, message }) {
      record('waitEnded', { error, message });
    }
  }
}

export async function queueOnce({ players }: Round): Promise<void> {
  for (const { queue } of players) queue.queue();
}

/** Each player who queued was seated once, or was told why not. */
export function* queues(story) {
  for (const { id, player, at } of story.all('queued')) {
    const [end] = story.where('waitEnded', 'id', id);
    const [audit] = story.where('queueAudited', 'player', player);
    // The end of the round closes the client, which ends any wait.
    if (!end || end.at > audit.at) yield `${id} was neither seated nor told why not`;
    if (!end || !story.mustNoticeNothing(player)) continue;
    if (end.error) yield `${id} failed for no reason: ${end.error}, ${end.message}`;
    const seats = story
      .where('boutSeat', 'player', player)
      .filter((seat) => seat.at > at && seat.at < end.at);
    const rooms = new Set(seats.map(({ room }) => room));
    if (rooms.size > 1) yield `${id} was seated in ${rooms.size} rooms`;
  }
}
