import type { Argv, InferredOptionTypes } from 'yargs';
import { SetupError } from '../../base/setup-error.js';
import { parseAs } from '../../config/config.js';
import type { ParsedRate } from '../../config/units.js';
import { parseArgument, withConnection } from '../connection.js';
import { textFlag } from '../flags.js';
import { bench } from './bench.js';
import { benchRooms } from './room-bench.js';
import type { RoomPlan } from './room-run.js';
import type { Plan } from './run.js';
import { ID } from './template.js';

const MAX_CLIENTS = 50_000;
const MAX_IN_FLIGHT = 100_000;
const MAX_RATE = 1_000_000;
const CHANNEL_RATE = '100/s';
const INPUT_RATE = '20/s';
const MAX_INPUT_RATE = 1000;

const FLAGS = {
  clients: { ...textFlag('Connections that call, subscribe or play [default: 10]'), default: '10' },
  'in-flight': textFlag('Calls that each client keeps going [default: 1]'),
  rate: textFlag('Call on a fixed schedule instead, such as 500/s in all'),
  channel: textFlag(
    `Time deliveries on this channel, while one more client publishes at --rate [${CHANNEL_RATE}]`,
  ),
  room: textFlag('Fill rooms of this kind with players instead, and time what they see'),
  params: textFlag('What each player joins with, as JSON'),
  input: textFlag('What each player sends, as JSON; "{{random}}" becomes a number from -1 to 1'),
  'input-rate': textFlag(`How often each player sends it [default: ${INPUT_RATE}]`),
  duration: { ...textFlag('How long to measure [default: 10s]'), default: '10s' },
  warmup: { ...textFlag('Load before that, which does not count [default: 1s]'), default: '1s' },
  format: { ...textFlag('text or json [default: text on a terminal]'), default: 'auto' },
} as const;

type Flags = InferredOptionTypes<typeof FLAGS> & { route?: string; json?: string; timeout: string };

function parseCount(text: string, flag: string, max: number): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= max) return Number(text);
  throw new SetupError(`${flag} must be a whole number from 1 to ${max}, not ${JSON.stringify(text)}`);
}

/** Other load tools take a bare number for seconds, so reading it as milliseconds would mislead. */
function parseSpan(kind: 'duration' | 'timeout', text: string, flag: string): number {
  if (Number(text) > 0) throw new SetupError(`${flag} needs a unit, such as ${text}s or ${text}ms`);
  return parseAs(kind, text, flag) as number;
}

function parseRate(text: string, flag: string, max: number): number {
  const { calls, perMs } = parseAs('rate', text, flag) as ParsedRate;
  const perSecond = (calls * 1000) / perMs;
  if (perSecond > max) throw new SetupError(`${flag} can be ${max}/s at most`);
  return perSecond;
}

const spansOf = (flags: Flags) => ({
  warmup: parseSpan('duration', flags.warmup, '--warmup'),
  duration: parseSpan('timeout', flags.duration, '--duration'),
});

const jsonOf = async (text: string | undefined, flag: string) =>
  text === undefined ? undefined : JSON.stringify(await parseArgument(text, flag));

function rateOf({ channel, rate = channel === undefined ? undefined : CHANNEL_RATE, ...flags }: Flags) {
  if (rate === undefined) return undefined;
  if (flags['in-flight'] !== undefined)
    throw new SetupError('--in-flight goes with neither --rate nor --channel, which call on a schedule');
  return parseRate(rate, '--rate', MAX_RATE);
}

async function roomPlanFrom(flags: Flags, room: string): Promise<RoomPlan> {
  if ([flags.route, flags.channel, flags.rate, flags['in-flight']].some((given) => given !== undefined))
    throw new SetupError(
      '--room goes with no route, --channel, --rate or --in-flight; see --params, --input and --input-rate',
    );
  if (flags['input-rate'] !== undefined && flags.input === undefined)
    throw new SetupError('--input-rate needs --input');
  return {
    room,
    params: await jsonOf(flags.params, '--params'),
    input: await jsonOf(flags.input, '--input'),
    inputRate: parseRate(flags['input-rate'] ?? INPUT_RATE, '--input-rate', MAX_INPUT_RATE),
    ...spansOf(flags),
  };
}

async function planFrom(flags: Flags, clients: number): Promise<Plan> {
  const stray = (['params', 'input', 'input-rate'] as const).find((name) => flags[name] !== undefined);
  if (stray) throw new SetupError(`--${stray} needs --room, which names a kind of room`);
  const { channel, route = channel === undefined ? 'sys.echo' : 'sys.publish' } = flags;
  const byDefault = route === 'sys.publish' ? { channel, data: { id: ID } } : {};
  const json = JSON.stringify(
    flags.json === undefined ? byDefault : await parseArgument(flags.json, 'The parameters'),
  );
  if (channel !== undefined && !json.includes(ID)) {
    throw new SetupError(
      `With --channel, put ${ID} in a text that the route publishes, such as '{"text":"${ID}"}'`,
    );
  }
  return {
    route,
    json,
    channel,
    rate: rateOf(flags),
    inFlight: parseCount(flags['in-flight'] ?? '1', '--in-flight', Math.floor(MAX_IN_FLIGHT / clients)),
    ...spansOf(flags),
    timeout: parseAs('timeout', flags.timeout, '--timeout') as number,
  };
}

export function addBenchCommand(cli: Argv): void {
  cli.command(
    'bench <url> [route] [json]',
    'Put load on a route, a channel or rooms, and print throughput and latency',
    (command) =>
      withConnection(command.options(FLAGS))
        .positional('route', {
          type: 'string',
          describe: 'Without it: sys.echo, or sys.publish for a channel',
        })
        .positional('json', { type: 'string', describe: 'The parameters; - reads them from standard input' })
        .example(`$0 bench tcp://127.0.0.1:65000 game.move '{"x":1}' --rate 2000/s`, '')
        .example('$0 bench tcp://127.0.0.1:65000 --channel /room/a --clients 500', '')
        .example(`$0 bench tcp://127.0.0.1:65000 --room arena --input '{"dx":"{{random}}","dy":0}'`, '')
        .epilog(
          `In the parameters and --user, {{client}} becomes the client's number. ${ID} differs for each call.`,
        ),
    async (flags) => {
      if (!['auto', 'text', 'json'].includes(flags.format))
        throw new SetupError(`--format must be text or json, not ${JSON.stringify(flags.format)}`);
      const clients = parseCount(flags.clients, '--clients', MAX_CLIENTS);
      const plan = await (flags.room === undefined
        ? planFrom(flags, clients)
        : roomPlanFrom(flags, flags.room));
      // Standard input can be read only once.
      const user = await jsonOf(flags.user, '--user');
      const asText = flags.format === 'text' || (flags.format === 'auto' && process.stdout.isTTY);
      if ('room' in plan) await benchRooms({ ...flags, user }, plan, clients, asText);
      else await bench({ ...flags, user }, plan, clients, asText);
    },
  );
}
