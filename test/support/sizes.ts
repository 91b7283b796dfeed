/** Set by `npm run test:full`. */
export const IN_FULL = process.env.TESTS_IN_FULL === '1';

/** The size of a long run. `npm test` has time only for the usual one, which must be enough to show the same claim. */
export const sized = (usual: number, full: number) => (IN_FULL ? full : usual);
