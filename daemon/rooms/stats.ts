/** The upper ends of the buckets of tick times, in milliseconds. One more bucket takes the rest. */
export const TICK_BOUNDS: readonly number[] = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000];

/** What the rooms of one kind have done on this node. */
export class RoomStats {
  /** How many ticks fell in each bucket. A tick's time includes finding and sending its changes. */
  readonly tickTimes = Array.from({ length: TICK_BOUNDS.length + 1 }, () => 0);
  tickMs = 0;
  /** The bytes of patches and of whole states, summed over all players. */
  patchBytes = 0;
  wholeBytes = 0;
  /** The rooms that have ended, by reason. */
  readonly ends = new Map<string, number>();

  onTicks(count: number, totalMs: number): void {
    let bucket = 0;
    while (bucket < TICK_BOUNDS.length && totalMs > TICK_BOUNDS[bucket]! * count) bucket++;
    this.tickTimes[bucket]! += count;
    this.tickMs += totalMs;
  }

  onEnd(reason: string): void {
    this.ends.set(reason, (this.ends.get(reason) ?? 0) + 1);
  }
}
