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

/** About 400 bytes as JSON: nested, with a list, Chinese text, full doubles, and fields that only some variants have. */
export const richMessage = (variant: number) => ({
  seq: 1234 + variant,
  player: {
    id: `p-${48_213 + variant}`,
    name: '云中的骑士',
    level: 37,
    ...(variant % 2 && { guild: '晨风公会' }),
  },
  position: { x: 500 * Math.sin(variant + 1), y: -7 * Math.cos(variant + 1), z: Math.sqrt(variant + 2.5) },
  items: range(4).map((slot) => ({
    id: 1001 + slot,
    count: 1 + ((variant + slot) % 20),
    ...((variant + slot) % 3 === 0 && { note: '治疗药水' }),
  })),
  ...(variant % 4 !== 0 && { chat: '今晚八点一起打副本吗？' }),
});

export const range = (length: number) => Array.from({ length }, (_, index) => index);
