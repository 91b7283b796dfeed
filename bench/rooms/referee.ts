// What the benchmark asks of a server. Both servers have it, so that they can take turns.

export class Referee {
  /** While it is false, nothing moves. */
  isPlaying = false;
  /** For each room's id, a function that gives its pickups and players as plain data. */
  readonly rooms = new Map<string, () => unknown>();

  readonly orders = {
    play: (isPlaying: boolean) => void (this.isPlaying = isPlaying),
    states: () => Object.fromEntries([...this.rooms].map(([id, stateOf]) => [id, stateOf()])),
  };
}
