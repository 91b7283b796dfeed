// Runs each test file in a process of its own. `node --test` would sort the files by name, and keep a fixed number running.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { basename } from 'node:path';
import { OPTIMISE_LATE } from '../node-flags.js';
import { ROOT } from '../run.js';
import { idleMs, takeCpuSeconds } from './cpu.js';

const NODE_FLAGS = [
  '--conditions=pomelod-source',
  `--import=${new URL('typescript.js', import.meta.url)}`,
  '--enable-source-maps',
  '--test-reporter=spec',
];
/** With --no-install, Bun does not download a package that a test has left out on purpose. */
const BUN_FLAGS = ['test', '--no-install', '--conditions=pomelod-source', '--timeout=120000'];
const ALWAYS_RUNNING = Math.min(Math.max(availableParallelism(), 2), 8);
/** Many tests only wait for a timeout. While the cores have time to spare, up to this many more files start. */
const EXTRA = 3;
const LOOK_EVERY_MS = 250;
/** About this share of one core stays unused over the whole run, since no file starts for less. */
const SPARE_SHARE = 0.12;
const SLOWEST_SHOWN = 10;
const TOTALS = /^ℹ (tests|suites|pass|fail|cancelled|skipped|todo|duration_ms) ([\d.]+)\r?\n/gm;
const BUN_TOTALS = /^ *(\d+) (pass|fail|skip)\r?\n/gm;

const costOf = ({ seconds, cpu }) => cpu ?? seconds;
const timesOf = ({ seconds, cpu }) =>
  `${seconds.toFixed(1)} s${cpu === undefined ? '' : `, ${cpu.toFixed(1)} s of CPU`}`;
const secondsSince = (start) => (performance.now() - start) / 1000;

/** Node repeats the failures at the end. Bun leaves them among the tests that passed. */
const failuresIn = (output) =>
  output.split('✖ failing tests:')[1] ??
  output
    .split('\n')
    .filter((line) => !/^\((pass|skip)\) /.test(line))
    .slice(-50)
    .join('\n');

function argumentsFor(runtime, file) {
  if (basename(runtime) === 'bun') return [...BUN_FLAGS, `./${file}`];
  return [...NODE_FLAGS, ...(runtime === process.execPath ? OPTIMISE_LATE : []), file];
}

async function runFile({ file, title = file, runtime, timeout }, running) {
  const start = performance.now();
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined, FORCE_COLOR: undefined };
  // Bun would set it to "test", which a pomelo game takes for the name of its environment.
  if (basename(runtime) === 'bun') env.NODE_ENV ??= 'development';
  const child = spawn(runtime, argumentsFor(runtime, file), {
    cwd: ROOT,
    env,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  running.add(child);
  let cpu;
  child.once('exit', () => (cpu = takeCpuSeconds()));
  let text = '';
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (more) => (text += more));
  let timedOut = false;
  const timer = setTimeout(() => {
    timedOut = true;
    child.kill('SIGKILL');
    // A process that the test started may still hold these open.
    child.stdout.destroy();
    child.stderr.destroy();
  }, timeout);
  const [code, signal] = await once(child, 'close');
  clearTimeout(timer);
  running.delete(child);

  const totals = { pass: 0, fail: 0, cancelled: 0, skipped: 0 };
  const output = text
    .replace(TOTALS, (_line, name, count) => ((totals[name] = Number(count)), ''))
    .replace(
      BUN_TOTALS,
      (_line, count, name) => ((totals[name === 'skip' ? 'skipped' : name] = Number(count)), ''),
    );
  let failed = totals.fail + totals.cancelled;
  let problem;
  if (timedOut) problem = `did not end within ${timeout / 1000} s`;
  else if (failed > 0) problem = `${failed} failed`;
  else if (code !== 0) problem = `ended with ${code ?? signal}`;
  else if (totals.pass + totals.skipped === 0) problem = 'reported no test';
  if (problem) failed ||= 1;
  return {
    title,
    output,
    problem,
    passed: totals.pass,
    failed,
    skipped: totals.skipped,
    seconds: secondsSince(start),
    cpu,
  };
}

function runAll(jobs, onResult) {
  const waiting = [...jobs];
  const running = new Set();
  const results = [];
  const stop = () => running.forEach((child) => child.kill());
  process.once('SIGTERM', () => (stop(), process.exit(1)));
  return new Promise((resolve, reject) => {
    let idleBefore = idleMs();
    const watch = setInterval(() => {
      const idle = idleMs();
      if (idle - idleBefore > LOOK_EVERY_MS * SPARE_SHARE && running.size < ALWAYS_RUNNING + EXTRA)
        startNext();
      idleBefore = idle;
    }, LOOK_EVERY_MS);
    function startNext() {
      if (waiting.length > 0) runFile(waiting.shift(), running).then(finish).catch(reject);
    }
    function finish(result) {
      onResult(result);
      if (running.size < ALWAYS_RUNNING) startNext();
      if (results.push(result) < jobs.length) return;
      clearInterval(watch);
      resolve(results);
    }
    for (let count = 0; count < ALWAYS_RUNNING; count++) startNext();
  });
}

/** Makes one certificate for all test files, since making a key is slow. */
export async function shareCertificate() {
  await import('./typescript.js');
  const { LOOPBACK_NAMES, generateCertificate } = await import('../../daemon/transport/certificates.ts');
  process.env.TEST_CERTIFICATE = JSON.stringify(await generateCertificate(LOOPBACK_NAMES));
}

/**
 * Prints each file's report when it ends, then the slowest files and the failures. Resolves to whether all passed.
 * A file is a path, or `{ file, title, runtime, timeout }`.
 */
export async function runTests(files, { timeout = 360_000, print = console.log } = {}) {
  const start = performance.now();
  const jobs = files.map((file) => ({
    runtime: process.execPath,
    timeout,
    ...(typeof file === 'string' ? { file } : file),
  }));
  // What the set-up has used belongs to no file.
  takeCpuSeconds();
  const results = await runAll(jobs, (result) =>
    print(`# ${result.title} (${timesOf(result)})\n${result.output}`),
  );
  print(`The slowest of ${files.length} files, which took ${secondsSince(start).toFixed(0)} s together:`);
  for (const result of results.toSorted((a, b) => costOf(b) - costOf(a)).slice(0, SLOWEST_SHOWN))
    print(`  ${result.title} (${timesOf(result)})`);
  const failures = results.filter(({ problem }) => problem);
  for (const { title, problem, output } of failures) {
    print(`\n✖ ${title}: ${problem}\n${failuresIn(output).trim()}`);
  }
  const total = (name) => results.reduce((sum, result) => sum + result[name], 0);
  print(`\n${total('passed')} passed, ${total('failed')} failed, ${total('skipped')} skipped`);
  return failures.length === 0;
}
