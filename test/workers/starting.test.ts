import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pino } from 'pino';
import { serve } from 'pomelod';
import { usableCores } from '../../daemon/cli/workers/cores.js';
import { Pool } from '../../daemon/cli/workers/pool.js';
import { ticketKeysFor } from '../../daemon/transport/ticket-keys.js';
import { FREE_PORT, complaintOf, folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { ROOT, startProcess } from '../support/processes.js';
import { startRedis } from '../support/redis.js';

test('a start that cannot work says why, once', async (t) => {
  const redis = await startRedis(t);
  const cwd = folderWith(t, {
    'stalls.mjs': 'await new Promise(() => {});',
    'later.mjs': `import { createApp } from 'pomelod';
      if (process.env.POMELOD_WORKER !== '1') throw new Error('Only the first can');
      export default createApp();`,
  });
  const complaint = (...args: string[]) => complaintOf(t, ['serve', '--workers', ...args], { cwd });
  const two = ['2', '--redis', redis.url];
  assert.match(await complaint('auto'), /run "redis-server".* add --redis redis:/);
  assert.match(await complaint(...two, '--sticky-sessions'), /stickySessions would lose/);
  assert.match(await complaint(...two, '--listen', (await startDaemon(t)).url), /the port is in use/);
  assert.match(await complaint(...two, 'stalls.mjs', ...FREE_PORT), /await/);
  assert.match(await complaint(...two, 'later.mjs', ...FREE_PORT), /Only the first can/);
});

test('serve() refuses the option, and any number that makes no sense', async () => {
  await assert.rejects(serve(undefined, { workers: 2 }), /is for the command/);
  for (const workers of [0, -1, 1.5, 257, '', 'all', '2 cores'])
    await assert.rejects(serve(undefined, { workers }), /must be auto, or a whole number from 1 to 256/);
});

test("auto is the whole cores that the process's control groups allow", () => {
  const coresWith = (cgroup: string, mount: string, files: Record<string, string>) => {
    const all = {
      '/proc/self/cgroup': `${cgroup}\n`,
      '/proc/self/mountinfo': `30 23 0:26 ${mount}\n`,
      ...files,
    };
    return usableCores((path) => all[path] ?? '', 16);
  };
  const v2 = '/ /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw';
  const v1 = '/docker/a /cg/cpu ro - cgroup cgroup rw,cpu,cpuacct';
  const quota = (us: number) => ({
    '/cg/cpu/cpu.cfs_quota_us': `${us}\n`,
    '/cg/cpu/cpu.cfs_period_us': '100000\n',
  });
  assert.deepEqual(
    [
      coresWith('0::/', v2, { '/cg/cpu.max': '250000 100000\n' }),
      coresWith('0::/', v2, { '/cg/cpu.max': '50000 100000\n' }),
      coresWith('0::/', v2, { '/cg/cpu.max': '3200000 100000\n' }),
      coresWith('0::/a/b', v2, { '/cg/a/cpu.max': '300000 100000\n', '/cg/a/b/cpu.max': 'max 100000\n' }),
      coresWith('5:cpuset:/\n4:cpu,cpuacct:/docker/a', v1, quota(400_000)),
      coresWith('4:cpu,cpuacct:/docker/a', v1, quota(-1)),
      usableCores(() => '', 16),
    ],
    [2, 1, 16, 3, 4, 16, 16],
  );
});

test('ticket keys change with the secret, the certificate and the authority for clients', () => {
  const terms = [
    ['one', { cert: 'a' }],
    ['two', { cert: 'a' }],
    ['one', { cert: 'b' }],
    ['one', { cert: 'a', ca: 'c' }],
  ];
  const keys = [...terms, ...terms].map(([secret, options]) =>
    ticketKeysFor(secret, options).toString('hex'),
  );
  assert.equal(new Set(keys).size, terms.length);
});

test('the parent gives every worker a new ticket secret four times a day', (t) => {
  t.mock.timers.enable({ apis: ['setInterval'] });
  const pool = new Pool({ count: 2, id: 'a', briefing: { options: {} }, log: pino({ level: 'silent' }) });
  const told = pool.workers.map((worker) => t.mock.method(worker, 'tell').mock);
  const secret = () => pool.briefingFor(pool.workers[0]).ticketSecret;
  const before = secret();
  t.mock.timers.tick(6 * 3_600_000);
  assert.notEqual(secret(), before);
  for (const { calls } of told) assert.deepEqual(calls[0].arguments, [{ ticketSecret: secret() }]);
});

for (const [when, parentPid, then] of [
  ['that has a parent', 'process.ppid', 'watchForBlocks();'],
  ['that is starting and has no parent', '-1', ''],
]) {
  test(`a blocked worker ${when} ends`, async (t) => {
    const cwd = folderWith(t, {
      'blocked.mjs': `import { startWatchdog } from ${JSON.stringify(`${ROOT}dist/daemon/cli/workers/watchdog.js`)};
        const watchForBlocks = startWatchdog({ parentPid: ${parentPid}, drainTimeout: 0 }, console, 500);
        ${then}
        setTimeout(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0), 500);`,
    });
    const { exited, stderr } = startProcess(t, process.execPath, ['blocked.mjs'], { cwd });
    assert.equal(await exited, 'SIGKILL');
    assert.match(stderr.items.join(), /blocked for too long/);
  });
}
