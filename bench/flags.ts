import yargs from 'yargs';
import type { Method } from './harness/measure.js';
import { table } from './report/tables.js';
import { SERVERS, type Server } from './servers.js';
import { WORKLOADS, type Workload } from './workloads.js';

export interface Settings {
  /** The chosen workloads, each with the chosen servers that take part in it. */
  heats: { workload: Workload; servers: Server[] }[];
  method: Method;
  json: string | undefined;
}

/** `names` has commas between, and `*` for any text. */
function choose<Entry extends { name: string }>(entries: Entry[], names: string, kind: string): Entry[] {
  const chosen = names.split(',').flatMap((name) => {
    const pattern = new RegExp(`^${name.replace(/[^\w*]/g, '\\$&').replaceAll('*', '.*')}$`);
    const found = entries.filter((entry) => pattern.test(entry.name));
    if (found.length > 0) return found;
    throw new Error(
      `There is no ${kind} "${name}"; choose from ${entries.map((each) => each.name).join(', ')}`,
    );
  });
  return entries.filter((entry) => chosen.includes(entry));
}

function catalogue(): string {
  const workloads = WORKLOADS.map(({ name, title }) => [name, title]);
  const servers = SERVERS.map(({ name, about }) => [name, about]);
  return `${table(['Workload', ''], workloads)}\n${table(['Server', ''], servers)}`;
}

/** Throws for a bad flag. */
export function readFlags(args: string[]): Settings {
  const text = (describe: string) => ({ type: 'string', requiresArg: true, describe }) as const;
  const number = (describe: string, byDefault: number) =>
    ({ type: 'number', requiresArg: true, describe, default: byDefault }) as const;
  const flags = yargs(args)
    .usage('npm run bench -- [flags]\nnpm run bench -- rooms [flags]    measures rooms alone')
    .options({
      workloads: { ...text('Names with commas between; * stands for any text'), default: '*' },
      servers: { ...text('Names, likewise'), default: '*' },
      repeat: number('Turns for each server', 5),
      seconds: number('The length of a turn', 0.3),
      'warm-up': number('Seconds of load before the first turn', 1),
      starts: number('How often to do it all with fresh processes', 1),
      json: text('Also write the figures to this file'),
      profile: text('After the turns, write a CPU profile of each timed row into this folder'),
    })
    .parserConfiguration({ 'duplicate-arguments-array': false })
    .epilog(catalogue())
    .wrap(null)
    .version(false)
    .strict()
    .fail(false)
    .parseSync();
  for (const name of ['seconds', 'warm-up'] as const)
    if (!(flags[name] > 0 && flags[name] <= 600)) throw new Error(`--${name} must be over 0 and at most 600`);
  for (const name of ['repeat', 'starts'] as const)
    if (!Number.isInteger(flags[name]) || flags[name] < 1)
      throw new Error(`--${name} must be a whole number from 1`);

  const servers = choose(SERVERS, flags.servers, 'server');
  const heats = choose(WORKLOADS, flags.workloads, 'workload')
    .map((workload) => ({
      workload,
      servers: servers.filter(({ groups }) => groups.includes(workload.group)),
    }))
    .filter((heat) => heat.servers.length > 0);
  if (heats.length === 0) throw new Error('None of these servers takes part in any of these workloads');
  const { repeat, seconds, 'warm-up': warmUp, starts, profile, json } = flags;
  return { heats, method: { repeat, seconds, warmUp, starts, profile }, json };
}
