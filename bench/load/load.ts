export interface Burst {
  /** Moves echoed, or pushes delivered; each was checked. */
  operations: number;
  /** Microseconds for each call of an open loop. */
  latencies?: number[];
}

export interface Load {
  /** Works for about this long, and resolves once all that it asked for has come. */
  run(seconds: number): Promise<Burst>;
  /** For a load too light to warm a server up by itself. */
  warmUp?(seconds: number): Promise<Burst>;
}

/** 100 bytes as JSON. Each variant is another message of that size, so that a misplaced one is noticed. */
export const move = (variant: number) => ({
  uid: 480_000 + variant,
  name: 'runner-7731',
  x: 2048.5,
  y: 311.75,
  hp: 64,
  action: 'jump',
  ts: 1_760_000_000_000,
});

export const range = (length: number) => Array.from({ length }, (_, index) => index);
