// What a player does in a room, and what must be true of that afterwards.
import { ROOM_LEASE_MS } from '../../daemon/engine/room-directory.js';

/** One player's seat at a table of `node/tables.js`. */
export class TableSeat {
  readonly #client;
  readonly #round: string;
  readonly #record: (is: string, fields?: object) => void;
  #room;
  #isAudited = false;
  #joining: Promise<unknown> | undefined;

  constructor(client, round: string, record: (is: string, fields?: object) => void) {
    this.#client = client;
    this.#round = round;
    this.#record = record;
  }

  /** Resolves to the room, or to `undefined` if the join has failed. */
  async sit(signal: AbortSignal) {
    if (!this.#room || this.#room.ended)
      await (this.#joining ??= this.#join(signal).finally(() => (this.#joining = undefined)));
    return this.#room?.ended ? undefined : this.#room;
  }

  /** Notes the cards that the room has in the end, and those of the client's own copy. */
  async audit(): Promise<void> {
    const room = this.#room;
    const cards = await room
      ?.call('read')
      .catch(({ message }) => void (room.ended ?? this.#record('tableStuck', { message })));
    this.#isAudited = true;
    if (cards) this.#record('tableAudited', { room: room.id, cards, copy: [...room.state.cards] });
  }

  async #join(signal: AbortSignal): Promise<void> {
    try {
      const room = (this.#room = await this.#client.rooms('table').join({ round: this.#round }, { signal }));
      this.#record('seated', { room: room.id, seat: room.seatId });
      room.onPush('put', ({ id, count }) =>
        this.#record('heardPut', { id, count, has: room.state.cards.length }),
      );
      room.on('restored', ({ undone }) =>
        this.#record('restored', { undone: undone.map(({ params }) => params.id) }),
      );
      room.on(
        'ended',
        ({ reason, message }) => this.#isAudited || this.#record('unseated', { reason, message }),
      );
    } catch ({ error, message }) {
      this.#record('notSeated', { error, message });
    }
  }
}

/** A pause that comes near the end of a node's lease is like a crash for its rooms. */
const wasPausedLong = (story) =>
  story.where('fault', 'fault', 'pause').some(({ ms }) => ms > ROOM_LEASE_MS / 2);
const mustNoticeNothing = (story, player: string) => story.mustNoticeNothing(player) && !wasPausedLong(story);

/** No room ever has two owners: once a later run has ticked, an earlier one never does. */
function* owners(story) {
  for (const room of new Set(story.all('ticked').map(({ room }) => room))) {
    const ticks = story.where('ticked', 'room', room);
    const runs = [...new Set(ticks.map(({ run }) => run))];
    let latest = 0;
    const late = ticks.filter(
      ({ run }) => (latest = Math.max(latest, runs.indexOf(run))) > runs.indexOf(run),
    );
    // A process may be stopped in the middle of one tick.
    const wasStopped = ({ pid }) =>
      story.where('fault', 'pid', pid).some(({ fault }) => ['freeze', 'pause'].includes(fault));
    if (late.length > 1 || (late[0] && !wasStopped(late[0]))) yield `the room ${room} had two owners`;
    if (
      story.isGentle &&
      !wasPausedLong(story) &&
      ticks.some(({ tick }, at) => at > 0 && tick !== ticks[at - 1].tick + 1)
    )
      yield `the room ${room} repeated or left out a tick`;
    if (story.where('tableEnded', 'room', room).length > 1) yield `onEnd of the room ${room} ran twice`;
  }
  for (const { room, taken } of story.all('satDown')) if (taken > 3) yield `the room ${room} was overfilled`;
}

function* seats(story) {
  for (const { player, message } of story.all('tableStuck'))
    yield `the room of ${player} does not answer: ${message}`;
  for (const is of ['notSeated', 'unseated', 'restored'])
    for (const { player, message = '' } of story.all(is))
      if (mustNoticeNothing(story, player)) yield `${player} was ${is} for no reason ${message}`;
  // Only a room whose first checkpoints are lost with Redis can fail to keep a seat.
  for (const { player, message } of story.all('unseated'))
    if (!story.had('restartRedis', 'crashPrimary') && story.where('called', 'victim', player).length === 0)
      yield `${player} lost the seat: ${message}`;
}

function* cards(story) {
  for (const { player, cards, copy, room } of story.all('tableAudited')) {
    const undone = new Set(story.where('restored', 'player', player).flatMap(({ undone }) => undone));
    const [{ at: since }] = story.where('seated', 'player', player).slice(-1);
    if (String(copy.slice(0, cards.length)) !== String(cards)) yield `${player} has a wrong copy of ${room}`;
    if (new Set(cards).size < cards.length) yield `the room ${room} has a card twice`;
    for (const { id, route, at } of story.where('called', 'player', player)) {
      if (route !== 'table.put' || at < since) continue;
      const isAnswered = story.where('answered', 'id', id).length > 0;
      if (isAnswered && !cards.includes(id) && !undone.has(id))
        yield `the card ${id} was lost without a word`;
      if (cards.includes(id) && undone.has(id)) yield `the card ${id} is said to be undone, and is there`;
    }
    const heard = story.where('heardPut', 'player', player);
    if (new Set(heard.map(({ id }) => id)).size < heard.length) yield `${player} heard of a card twice`;
    if (!mustNoticeNothing(story, player)) continue;
    if (
      heard.some(({ count }, at) => at > 0 && count !== heard[at - 1].count + 1) ||
      (heard.at(-1)?.count ?? cards.length) < cards.length
    )
      yield `${player} missed the push of a card`;
    if (heard.some(({ count, has }) => has < count)) yield `${player} got a push before its state`;
  }
}

export const TABLE_CHECKS = [owners, seats, cards];
