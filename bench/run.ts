// npm run bench -- --help. It exits with 1 if a row failed; a missed target is only reported.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { cpus, release } from 'node:os';
import { messageOf } from '../protocol/errors.js';
import { type Settings, readFlags } from './flags.js';
import { measure } from './harness/measure.js';
import { cpusToPin } from './harness/pinning.js';
import { projectFile } from './harness/rig.js';
import { benchJoins } from './joins/run.js';
import { type Figures, figuresOf } from './report/figures.js';
import { targetsTable, workloadTable } from './report/tables.js';
import { benchRooms } from './rooms/start.js';
import { benchStart } from './start/run.js';
import { type Verdict, judge } from './targets.js';

async function run({ heats, method, json }: Settings): Promise<void> {
  if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it needs Linux');
  const pinned = cpusToPin() ? 'pinned' : 'not pinned';
  const machine = `Node ${process.version}, Linux ${release()}, ${cpus().length} cores of ${cpus()[0]?.model}, ${pinned}`;
  const report = { machine, method, workloads: {} as Record<string, Figures[]>, targets: [] as Verdict[] };
  // Written before the first workload and after each, so that neither a bad path nor a Ctrl-C costs a long run.
  const save = () => json && writeFileSync(json, `${JSON.stringify(report, null, 2)}\n`);
  save();
  if (heats.some(({ servers }) => servers.some(({ peer }) => peer)))
    execFileSync(process.execPath, [projectFile('bench/peers/install.js')], { stdio: 'inherit' });
  if (heats.some(({ servers }) => servers.some(({ otherRuntime }) => otherRuntime)))
    execFileSync(process.execPath, [projectFile('bench/peers/install.js'), 'test/runtimes'], {
      stdio: 'inherit',
    });
  if (heats.some(({ servers }) => servers.some(({ release }) => release)))
    execFileSync(process.execPath, [projectFile('scripts/release.js')], { stdio: 'inherit' });

  const turns = `${method.repeat * method.starts} turns of ${method.seconds} s`;
  console.log(`${machine}.\nMedians of ${turns}, with their range. A ratio is the median of each round's.\n`);
  for (const { workload, servers } of heats) {
    const rows = await measure(workload, servers, method);
    const figures = (report.workloads[workload.name] = figuresOf(workload, rows));
    report.targets.push(...judge(workload, rows));
    save();
    console.log(workloadTable(workload, figures));
    for (const { server, failure } of figures.filter((row) => row.failure)) {
      console.error(`${server} failed ${workload.name}: ${failure}\n`);
      process.exitCode = 1;
    }
  }
  if (report.targets.length > 0) console.log(targetsTable(report.targets));
}

// Exiting, unlike dying of the signal, ends the servers and removes their folders.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
try {
  const args = process.argv.slice(2);
  const others = Object.entries({ rooms: benchRooms, joins: benchJoins, start: benchStart });
  if (!others.some(([name]) => name === args[0])) await run(readFlags(args));
  for (const [name, bench] of others)
    if ((args[0] ?? name) === name && !(await bench(args.slice(1)))) process.exitCode = 1;
} catch (error) {
  console.error(messageOf(error));
  process.exit(1);
}
