/** A flag that takes one value. Given twice, the later wins, so that a script's own flags can be overridden. */
export const textFlag = (describe: string) =>
  ({
    type: 'string',
    requiresArg: true,
    describe,
    coerce: (given: string | string[]) => String([given].flat().at(-1)),
  }) as const;
