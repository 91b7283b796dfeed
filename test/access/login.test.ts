import assert from 'node:assert/strict';
import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { SignJWT, UnsecuredJWT } from 'jose';
import { createApp, jwtLogin } from 'pomelod';
import { gatherOptions } from '../../daemon/cli/settings.js';
import { INTERPRETERS, runTool } from '../lua/tools.js';
import { startCluster } from '../support/cluster.js';
import { certificate, connectClient, startDaemon, tempFolder } from '../support/daemon.js';
import { ROOT } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { connectRaw } from '../support/raw-client.js';
import { Collector, deferred, failureOf, nextEvent } from '../support/waiting.js';

const secret = 'the secret of these tests: 32 bytes and more';
const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds;
const sign = (claims, key = Buffer.from(secret), header = { alg: 'HS256' }) =>
  new SignJWT(claims).setProtectedHeader(header).sign(key);
const pemOf = ({ publicKey }) => publicKey.export({ type: 'spki', format: 'pem' });
const jwkOf = ({ publicKey }, kid: string) => ({ ...publicKey.export({ format: 'jwk' }), kid });
const curveKeys = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
const game = () => createApp().method('me', (_params, { session }) => [session.uid, session.get('jwt')]);

/** The user that a token logs in, or the refusal. */
async function verdict(t, url: string, token: unknown) {
  const client = await connectRaw(t, url, {}, { token });
  const { code, error, message, reconnect } = client.answer;
  return code === 200 ? (await client.request('me'))[0] : `${error}${reconnect ? ', retry' : ''}: ${message}`;
}

test("a token's subject is bound before the app's own hook runs, and its claims are kept", async (t) => {
  const seen = new Collector();
  const app = game().onConnect(({ session }) => seen.add(session.uid));
  const { connect } = await startDaemon(t, app, { jwtSecret: secret });
  const client = await connect({ user: { token: await sign({ sub: 7, role: 'admin' }) } });
  assert.deepEqual(await client.rpcPromise('me'), ['7', { sub: 7, role: 'admin' }]);
  assert.deepEqual(seen.items, ['7']);
});

test('each bad token is refused with its cause, and no part of one is logged', async (t) => {
  const options = { jwtSecret: secret, jwtIssuer: ['old', 'login'], jwtAudience: 'game' };
  const { url, logs } = await startDaemon(t, game(), options);
  const good = { sub: 'ann', iss: 'login', aud: ['shop', 'game'] };
  const cases = [
    [await sign({ ...good, exp: inSeconds(60), nbf: inSeconds(20) }), /^ann$/],
    [undefined, /^UNAUTHORIZED: .* needs a JWT in user.token/],
    [{ sub: 'ann' }, /needs a JWT/],
    ['password-by-mistake', /^UNAUTHORIZED: The token is not a JWT$/],
    [await sign(good, Buffer.alloc(32)), /^UNAUTHORIZED: .* wrong signature/],
    [(await sign(good)).slice(0, -4), /wrong signature/],
    [
      (await sign(good)).replace(/\..*\./, /\..*\./.exec(await sign({ ...good, sub: 'bob' }))[0]),
      /wrong signature/,
    ],
    [await sign(good, undefined, { alg: 'HS256', typ: 'JWT' }), /^ann$/],
    [await sign(good, undefined, { alg: 'HS256', kid: 'a header that is not usual' }), /^ann$/],
    [await sign({ ...good, exp: 1 }, Buffer.alloc(32)), /wrong signature/],
    [new UnsecuredJWT(good).encode(), /must be signed with HS256$/],
    [await sign(good, undefined, { alg: 'HS512' }), /must be signed with HS256$/],
    [await sign({ ...good, exp: inSeconds(-31) }), /^TOKEN_EXPIRED: /],
    [await sign({ ...good, nbf: inSeconds(600) }), /not valid yet/],
    [await sign({ ...good, iss: 'other' }), /issuer/],
    [await sign({ ...good, aud: undefined }), /audience/],
    [await sign({ ...good, sub: undefined }), /no subject/],
    [await sign({ ...good, sub: { id: 1 } }), /no subject/],
  ];
  for (const [token, expected] of cases) assert.match(await verdict(t, url, token), expected);
  assert.equal(logs.items.filter(({ msg }) => msg === 'Refused a client').length, cases.length - 3);
  const log = JSON.stringify(logs.items);
  for (const part of [
    secret,
    ...cases.flatMap(([token]) => (typeof token === 'string' ? token.split('.') : [])),
  ])
    assert.ok(part === '' || !log.includes(part), part);
});

test('public keys come as PEM or as a key set, and never serve as a secret', async (t) => {
  const [first, second, stranger] = [curveKeys(), curveKeys(), curveKeys()];
  const [rsa, edwards] = [
    generateKeyPairSync('rsa', { modulusLength: 2048 }),
    generateKeyPairSync('ed25519'),
  ];
  const [pem, set] = ['keys.pem', 'keys.json'].map((name) => join(tempFolder(t), name));
  const pairs = [first, second, rsa, edwards];
  writeFileSync(
    pem,
    `\ufeff${pairs.map(pemOf).join('a note\n')}${certificate.cert}`.replaceAll('\n', '\r\n'),
  );
  writeFileSync(set, JSON.stringify({ keys: pairs.map((pair, index) => jwkOf(pair, `k${index}`)) }));
  for (const jwtKeys of [pem, set]) {
    const { url } = await startDaemon(t, game(), { jwtKeys });
    const by = async (key, alg: string, kid?: string) =>
      verdict(t, url, await sign({ sub: 'ann' }, key, { alg, kid }));
    for (const [index, alg] of ['ES256', 'ES256', 'RS256', 'EdDSA'].entries())
      assert.equal(await by(pairs[index].privateKey, alg, `k${index}`), 'ann');
    assert.equal(await by(second.privateKey, 'ES256'), 'ann');
    assert.match(await by(stranger.privateKey, 'ES256'), /wrong signature/);
    assert.match(await by(rsa.privateKey, 'PS256'), /must be signed with RS256 or/);
    assert.match(await by(Buffer.from(pemOf(rsa)), 'HS256'), /must be signed with RS256 or/);
  }
});

test('keys from a URL are fetched once, and while it fails clients are told to try again', async (t) => {
  const pair = curveKeys();
  let requests = 0;
  const provider = createServer((_request, response) =>
    response.writeHead(++requests === 1 ? 503 : 200).end(JSON.stringify({ keys: [jwkOf(pair, 'k')] })),
  );
  await once(provider.listen(0, '127.0.0.1'), 'listening');
  t.after(() => provider.close().closeAllConnections());
  const { url } = await startDaemon(t, game(), {
    jwtKeysUrl: `http://127.0.0.1:${provider.address().port}/`,
  });
  const by = async (kid: string) =>
    verdict(t, url, await sign({ sub: 'ann' }, pair.privateKey, { alg: 'ES256', kid }));
  assert.match(await by('k'), /^UNAVAILABLE, retry: The keys for tokens cannot be fetched/);
  assert.deepEqual([await by('k'), await by('k'), requests], ['ann', 'ann', 2]);
  assert.match(await by('other'), /^UNAUTHORIZED: .* key that is not known/);
});

test("Firebase's list of certificates serves as keys, from a URL and from a file", async (t) => {
  const list = JSON.stringify({ 'key-1': certificate.cert });
  const provider = createServer((_request, response) => response.end(list));
  await once(provider.listen(0, '127.0.0.1'), 'listening');
  t.after(() => provider.close().closeAllConnections());
  const jwtKeys = join(tempFolder(t), 'keys.json');
  writeFileSync(jwtKeys, list);
  const signAs = (kid: string) =>
    sign({ sub: 'ann' }, createPrivateKey(certificate.key), { alg: 'ES256', kid });
  for (const options of [{ jwtKeysUrl: `http://127.0.0.1:${provider.address().port}/` }, { jwtKeys }]) {
    const { url } = await startDaemon(t, game(), options);
    assert.equal(await verdict(t, url, await signAs('key-1')), 'ann');
    assert.match(await verdict(t, url, await signAs('key-2')), /key that is not known/);
  }
});

test("a Cognito access token's client_id counts as its audience", async (t) => {
  const { url } = await startDaemon(t, game(), { jwtSecret: secret, jwtAudience: 'our-app' });
  const by = async (claims) => verdict(t, url, await sign({ sub: 'ann', ...claims }));
  assert.equal(await by({ token_use: 'access', client_id: 'our-app' }), 'ann');
  for (const claims of [
    { token_use: 'access', client_id: 'another-app' },
    { token_use: 'access', client_id: 'our-app', aud: 'another-service' },
    { client_id: 'our-app' },
  ])
    assert.match(await by(claims), /not meant for this audience/);
});

test('a login that is set up wrongly stops the start, without showing the secret', async (t) => {
  const keys = pemOf(curveKeys());
  for (const [options, cause] of [
    [{ jwtIssuer: 'login' }, /exactly one of jwtSecret, jwtKeys, jwtKeysUrl/],
    [{ jwtSecret: secret, jwtKeys: keys }, /exactly one/],
    [{ jwtSecret: 'hunter2' }, /^jwtSecret must have 32 bytes or more; make one with: openssl rand -hex 32$/],
    [{ jwtSecret: 12345 }, /jwtSecret must be text that is not empty$/],
    [{ jwtSecret: keys }, /holds a PEM key/],
    [{ jwtSecret: secret, jwtAlgorithms: 'none' }, /"none" does not go with jwtSecret/],
    [{ jwtKeys: keys, jwtAlgorithms: ['ES256', 'HS256'] }, /"HS256" does not go with jwtKeys/],
    [{ jwtSecret: secret, jwtAudience: '' }, /jwtAudience must be text that is not empty/],
    [{ jwtKeys: keys.replace(/\n.{8}/, '\n') }, /a key that cannot be read/],
    [{ jwtKeys: pemOf(generateKeyPairSync('rsa', { modulusLength: 1024 })) }, /fewer than 2048 bits/],
    [{ jwtKeys: join(tempFolder(t), 'keys.pem') }, /no such file/],
    [{ jwtKeysUrl: 'ftp://127.0.0.1/keys' }, /must be an https:\/\/ URL/],
    [{ jwtSecret: secret, token: 'shared' }, /both read user.token/],
  ])
    assert.match((await failureOf(startDaemon(t, game(), options))).message, cause);
  assert.throws(() => jwtLogin({ secret: process.env.NOT_SET }), /exactly one of jwtLogin's secret/);
  assert.throws(() => jwtLogin({ secret, audiance: 'game' }), /did you mean "audience"/);
  for (const variable of ['POMELOD_JWT_SECRET', 'POMELOD_JWT_KEYS', 'POMELOD_JWT_KEYS_URL'])
    assert.throws(() => gatherOptions({}, { [variable]: '' }), new RegExp(`${variable} must be`));
});

test('a token that has expired at a resume costs nothing: the session waits for a fresh one', async (t) => {
  const [events, release] = [new Collector(), deferred()];
  const app = game()
    .onConnect(jwtLogin({ secret }))
    .onDrop(() => events.add('drop'))
    .onResume(() => events.add('resume'))
    .method('slow', () => (events.add('call'), release.promise));
  const proxy = await startProxy(t, (await startDaemon(t, app)).url);
  const claims = [{ n: 1 }, { exp: 1 }, { exp: 1 }, { n: 2 }];
  const client = await connectClient(t, proxy.url, {
    user: async () => ({ token: await sign({ sub: 'ann', ...claims.shift() }) }),
  });
  const causes = [];
  client.on('reconnecting', (_count, { cause }) => causes.push(`${cause.code} ${cause.error}`));
  const reply = client.rpcPromise('slow');
  await events.count(1);
  proxy.cut();
  release.resolve('done');
  assert.equal(await reply, 'done');
  assert.deepEqual(causes.slice(1), ['401 TOKEN_EXPIRED', '401 TOKEN_EXPIRED']);
  assert.deepEqual(await client.rpcPromise('me'), ['ann', { sub: 'ann', n: 2 }]);
  assert.deepEqual(events.items, ['call', 'drop', 'resume']);
});

test('a client whose token stays expired gives up once its session has ended', async (t) => {
  const { url } = await startDaemon(t, game(), { jwtSecret: secret, resumeWindow: 100 });
  const proxy = await startProxy(t, url);
  const user = { token: await sign({ sub: 'ann' }) };
  const client = await connectClient(t, proxy.url, { user });
  user.token = await sign({ sub: 'ann', exp: 1 });
  proxy.cut();
  assert.equal((await client.errors.next()).error, 'TOKEN_EXPIRED');
  assert.equal(client.state, 'closed');
});

test('a resume must be by the same subject, on another node and after a new bind too', async (t) => {
  const closed = new Collector();
  const app = game()
    .method('play', async (_params, { session }) => session.unbind().then(() => session.bind('bob')))
    .onClose(({ reason }) => closed.add(reason));
  const cluster = await startCluster(t, app, { jwtSecret: secret });
  const nodes = [await cluster.node('a'), await cluster.node('b')];
  const proxy = await startProxy(t, nodes[0].url);
  const subjects = ['ann', 'ann', 'bob'];
  const client = await connectClient(t, proxy.url, {
    user: async () => ({ token: await sign({ sub: subjects.shift() }) }),
  });
  await client.rpcPromise('play');
  proxy.target = Number(nodes[1].url.split(':').at(-1));
  proxy.cut();
  assert.deepEqual((await nextEvent(client, 'connected'))[1], { resumed: true });
  assert.deepEqual(await client.rpcPromise('me'), ['bob', { sub: 'ann' }]);
  proxy.cut();
  assert.match((await client.errors.next()).message, /for another user/);
  assert.equal(await closed.next(), 'UNAUTHORIZED');
});

test('the Lua SDK asks for a token before each attempt, and resumes past an expired one', async (t) => {
  const claims = [{ n: 1 }, { exp: 1 }, { n: 2 }];
  const tokens = await Promise.all(claims.map((each) => sign({ sub: 'ann', ...each })));
  const app = createApp().method('cut', () => (proxy.cut(), 'kept'));
  const { url } = await startDaemon(t, app.use(game()), { jwtSecret: secret });
  const proxy = await startProxy(t, url);
  const script = join(ROOT, 'test/lua/fresh-tokens.lua');
  for (const lua of INTERPRETERS) {
    assert.deepEqual(await runTool(t, lua, [script, proxy.url, ...tokens]), [
      'connected, resumed: false',
      '401 TOKEN_EXPIRED',
      'connected, resumed: true',
      'kept ann 2',
    ]);
  }
});
