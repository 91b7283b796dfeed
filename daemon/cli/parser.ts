import yargs, { type Argv } from 'yargs';
import { VERSION } from '../base/package-files.js';
import { SetupError } from '../base/setup-error.js';

/** yargs has these methods, but its published types lack them. */
interface UsageSettings {
  usageConfiguration?: (configuration: { 'hide-types': boolean }) => unknown;
  getInternalMethods?: () => { getUsageInstance?: () => { cacheHelpMessage: () => void } };
}

function usageError(message: string): SetupError {
  const problem = message
    .replace(/\s*\n\s*/g, ' ')
    .replace(/^Not enough non-option arguments/, 'Too few arguments')
    .replace(/^Not enough arguments following: (.*)/, '--$1 needs a value')
    .replace(/^Did you mean (.*)\?/, 'Unknown command, perhaps "$1"');
  return new SetupError(`${problem}; see --help`);
}

/** The `pomelod` command with these groups of commands, ready to parse `args`. */
export function createParser(args: string[], groups: ((cli: Argv) => void)[]): Argv {
  const cli = yargs(args)
    .scriptName('pomelod')
    .version(VERSION)
    .locale('en')
    .parserConfiguration({
      'parse-numbers': false,
      'parse-positional-numbers': false,
      'greedy-arrays': false,
      'dot-notation': false,
    })
    .demandCommand(1, 'Name a command')
    .recommendCommands()
    .strict()
    .wrap(Math.min(process.stdout.columns || 110, 110))
    .fail((message, error: Error | undefined) => {
      throw error && error.name !== 'YError' ? error : usageError(message);
    });
  // Every value is read as text, so the types would mislead. This hides the defaults too.
  (cli as UsageSettings).usageConfiguration?.({ 'hide-types': true });
  // yargs lays out a command's help before each run, for the case that it fails. We show no help for a failure.
  const usage = (cli as UsageSettings).getInternalMethods?.().getUsageInstance?.();
  if (usage) usage.cacheHelpMessage = () => undefined;
  for (const addCommands of groups) addCommands(cli);
  return cli;
}
