import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Type, createApp, serve } from 'pomelod';
import { resolveConfig } from '../../daemon/config/config.js';
import { certificate, startDaemon } from '../support/daemon.js';

const ok = () => 1;
const start = async (makeApp, options = {}) =>
  (await serve(makeApp(), { listen: 'none', logLevel: 'silent', ...options })).close();

test('a mistake in an app stops the start, with its place and a remedy', async () => {
  const mistakes: [() => unknown, RegExp][] = [
    [() => ({}), /not an app; make one with createApp/],
    [() => createApp().method('a', {}), /last argument of method\("a", …\) must be a function/],
    [
      () => createApp().method('a', { inputs: {} }, ok),
      /method "a": unknown option "inputs"; did you mean "input"/,
    ],
    [
      () => createApp().method('a', { input: { type: 'strin' } }, ok),
      /method "a": input is not a usable schema/,
    ],
    [
      () => createApp().method('a', { input: Type.String({ maxLenght: 1 }) }, ok),
      /unknown keyword: "maxLenght"/,
    ],
    [() => createApp().method('a', { input: { name: Type.String() } }, ok), /unknown keyword: "name"/],
    [
      () => createApp().method('a', { timeout: '5 parsecs' }, ok),
      /method "a": timeout must be .* 10s .*not "5 parsecs"/,
    ],
    [() => createApp().method('a', { rateLimit: 'often' }, ok), /rateLimit must be .*100\/s/],
    [
      () =>
        createApp()
          .method('a', ok)
          .use(createApp().method('b', { aliases: ['a'] }, ok)),
      /"a" is declared twice/,
    ],
    [() => createApp().method('sys.mine', ok), /reserved/],
    [() => createApp().method('x'.repeat(128), ok), /over the limit of 127 bytes/],
    [() => createApp().push('#room'), /reserved/],
    [() => createApp().use(ok), /use\('\*', fn\)/],
    [() => createApp().channel('/a/**/b'), /\*\* only as the last/],
    [() => createApp().channel('/a/:x').channel('/a/*'), /matches the same names as "\/a\/:x"/],
    [() => createApp().channel('/a', { subscribe: 'yes' }), /subscribe must be true, false or a function/],
    [() => createApp().channel('/a', { history: 50 }), /history must be like \{ size: 50 \}/],
    [() => createApp().channel('/a', { slow: 'skip' }), /slow must be/],
    [() => createApp({ proto: {} }), /did you mean "protos"/],
    [
      () => createApp({ protos: { client: { r: { 'required  string a': 1 } } } }),
      /protos.client: "r" > "required {2}string a": .*single spaces/,
    ],
    [
      () => createApp({ protos: { server: { r: { 'required string a': 1, 'required string b': 1 } } } }),
      /"a" has its tag already/,
    ],
    [() => createApp({ dictionary: [1] }), /must be an array of routes/],
  ];
  for (const [makeApp, message] of mistakes)
    await assert.rejects(start(makeApp), { name: 'SetupError', message });
});

test('a mistake in the options stops the start', async (t) => {
  const { url } = await startDaemon(t);
  const mistakes: [object, RegExp][] = [
    [{ maxClient: 1 }, /did you mean "maxClients"/],
    [{ maxClients: 0 }, /maxClients must be a whole number from 1 up, not 0/],
    [{ heartbeat: '-1s' }, /heartbeat must be/],
    [{ callTimeout: '30d' }, /up to 24 days/],
    [{ maxMessageBytes: '16MiB' }, /protocol's limit/],
    [{ token: '' }, /token must be text/],
    [{ listen: '65000' }, /write it as tcp:/],
    [{ listen: ['tcp://127.0.0.1:0', url] }, /the port is in use/],
    [{ origins: 'example.com' }, /write it as https:/],
    [{ listen: 'tls://127.0.0.1:0', cert: certificate.cert }, /cert and key together/],
  ];
  for (const [options, message] of mistakes)
    await assert.rejects(start(createApp, options), { name: 'SetupError', message });
});

test('durations, sizes and rates are numbers or text', () => {
  const config = resolveConfig({
    heartbeat: '1.5s',
    callTimeout: 250,
    resumeWindow: '2 min',
    maxMessageBytes: '64KiB',
    maxPendingBytes: '1MB',
    rateLimit: '5/10m',
    compress: false,
  });
  const { heartbeat, callTimeout, resumeWindow, maxMessageBytes, maxPendingBytes, rateLimit, compress } =
    config;
  assert.deepEqual(
    [heartbeat, callTimeout, resumeWindow, maxMessageBytes, maxPendingBytes, rateLimit, compress],
    [1500, 250, 120_000, 65_536, 1e6, { calls: 5, perMs: 600_000 }, Infinity],
  );
});
