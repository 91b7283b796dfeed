// npm run bench -- rooms --help. It exits with 1 if a part failed; a missed target is only reported.
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import yargs from 'yargs';
import { messageOf } from '../../protocol/errors.js';
import { Rig } from '../harness/rig.js';
import { besideColyseus, inLua, largerWorld } from './codec.js';
import { type Finding, type Method, findingsTable } from './findings.js';
import { sceneBytes, wholeServer } from './servers.js';

const PARTS: Record<string, (rig: Rig, method: Method) => Promise<Finding[]>> = {
  codec: besideColyseus,
  world: largerWorld,
  lua: inLua,
  scene: sceneBytes,
  server: wholeServer,
};

function readFlags() {
  const flags = yargs(process.argv.slice(2))
    .usage('npm run bench -- rooms [flags]')
    .options({
      parts: { type: 'string', default: Object.keys(PARTS).join(), describe: 'Names with commas between' },
      repeat: { type: 'number', default: 7, describe: 'Turns for each contender' },
      seconds: {
        type: 'number',
        default: 1,
        describe: "The length of a server's turn; a codec's is a tenth of it",
      },
      rooms: { type: 'number', default: 250, describe: 'How many rooms a whole server runs' },
      json: { type: 'string', describe: 'Also write the figures to this file' },
    })
    .parserConfiguration({ 'duplicate-arguments-array': false })
    .wrap(null)
    .version(false)
    .strict()
    .fail(false)
    .parseSync();
  const parts = flags.parts.split(',');
  const unknown = parts.find((name) => !Object.hasOwn(PARTS, name));
  if (unknown !== undefined)
    throw new Error(`There is no part "${unknown}"; choose from ${Object.keys(PARTS).join(', ')}`);
  if (!Number.isInteger(flags.repeat) || flags.repeat < 1)
    throw new Error('--repeat must be a whole number from 1');
  if (!Number.isInteger(flags.rooms / 10) || flags.rooms < 10 || flags.rooms > 2500)
    throw new Error('--rooms must be a multiple of 10, up to 2500');
  if (!(flags.seconds > 0 && flags.seconds <= 10)) throw new Error('--seconds must be over 0 and at most 10');
  return { ...flags, parts };
}

async function run(): Promise<void> {
  const { parts, repeat, seconds, rooms, json } = readFlags();
  const machine = `Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}`;
  const report = { machine, method: { repeat, seconds, rooms }, parts: {} as Record<string, Finding[]> };
  console.log(
    `Rooms. ${machine}.\nMedians of ${repeat} turns, beside Colyseus unless a row names another.\n`,
  );
  for (const name of parts) {
    const rig = new Rig();
    const abandon = () => rig.abandon();
    process.once('exit', abandon);
    try {
      console.log(findingsTable((report.parts[name] = await PARTS[name]!(rig, report.method))));
    } catch (error) {
      console.error(`The part "${name}" failed: ${messageOf(error)}\n`);
      process.exitCode = 1;
    }
    await rig.stop();
    process.off('exit', abandon);
    if (json) writeFileSync(json, `${JSON.stringify(report, null, 2)}\n`);
  }
}

// Exiting, unlike dying of the signal, ends the servers and removes their folders.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
try {
  await run();
} catch (error) {
  console.error(messageOf(error));
  process.exit(1);
}
