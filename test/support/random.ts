/** A generator of numbers in [0, 1) that gives the same run for the same seed. */
export function seededRandom(seed: number): () => number {
  let state = (Math.imul(seed, 0x9e3779b1) | 1) >>> 0;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Tests are repeatable by default; SEED=n tries another run. */
export const SEED = Number(process.env.SEED ?? 20_240_601);
