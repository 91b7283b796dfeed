/** Set by `npm test`. The quick tests, and those on the other runtimes, leave it out. */
export const IN_FULL = process.env.TESTS_IN_FULL === '1';

/** The size of a long run. The short one must be enough to show the same claim. */
export const sized = (short: number, full: number) => (IN_FULL ? full : short);
