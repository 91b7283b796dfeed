import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { STREAM_REQUEST, encodeMessage } from '../../protocol/messages.js';
import { DATA, HANDSHAKE, HANDSHAKE_ACK, HEADER_BYTES, encodePackage } from '../../protocol/packages.js';
import { connectClient, portOf, tempFolder } from '../support/daemon.js';
import { startDaemonProcess } from '../support/processes.js';
import { RawClient, connectRaw, helloPackage, requestPackage } from '../support/raw-client.js';
import { Collector, range } from '../support/waiting.js';

const MB = 1e6;
const startProbe = (t, ...flags: string[]) =>
  startDaemonProcess(t, ['test/limits/probe-app.js', '--max-loop-lag', '0', ...flags], {
    nodeFlags: ['--expose-gc'],
  });

/** Reads each publication's number and length and skips the rest, since 20 GB pass through here. */
function subscribeCheaply(t, url: string, onPublication: (n: number, length: number) => void) {
  const head = Buffer.alloc(HEADER_BYTES + 20);
  let position = 0;
  let size = Infinity;
  const onPackage = (length: number) => {
    if (head[0] === HANDSHAKE)
      socket.write(
        Buffer.concat([
          encodePackage(HANDSHAKE_ACK),
          requestPackage(1, 'sys.subscribe', { channel: '/feed' }),
        ]),
      );
    else if (head[0] === DATA)
      onPublication(length < 100 ? -1 : parseInt(head.toString('latin1', 13)), length);
  };
  const callback = (count: number, bytes: Buffer) => {
    for (let at = 0; at < count;) {
      const step = Math.min(count - at, (position < HEADER_BYTES ? HEADER_BYTES : size) - position);
      if (position < head.length) bytes.copy(head, position, at, at + step);
      at += step;
      position += step;
      if (position === HEADER_BYTES) size = HEADER_BYTES + head.readUIntBE(1, 3);
      if (position < size) continue;
      onPackage(size - HEADER_BYTES);
      [position, size] = [0, Infinity];
    }
    return true;
  };
  const socket = connect({
    host: '127.0.0.1',
    port: portOf(url),
    onread: { buffer: Buffer.alloc(1 << 18), callback },
  });
  socket.on('error', () => undefined).write(helloPackage());
  t.after(() => socket.destroy());
}

test('while 200 MB is published past a frozen subscriber, memory stays bounded and the other 99 get everything', async (t) => {
  const [size, batch, total] = [100_000, 10, 2000];
  const daemon = await startProbe(t, '--heartbeat', '0');
  const control = await connectClient(t, daemon.url);
  const progress = new Collector<void>();
  const received = range(99).map(() => -1);
  for (const index of range(99)) {
    subscribeCheaply(t, daemon.url, (n, length) => {
      assert.deepEqual([n, n < 0 || length === size + 10], [received[index]++, true]);
      if (received[index] % batch === 0) progress.add();
    });
  }
  const frozen = await connectRaw(t, daemon.url);
  await frozen.request('sys.subscribe', { channel: '/feed' });
  frozen.socket.pause();
  await progress.count(99);

  const before = await control.rpcPromise('memory');
  let [bytes, rss] = [0, 0];
  for (let from = 0; from < total; from += batch) {
    await control.rpcPromise('publish', { from, count: batch, size });
    await progress.count(99 * (from / batch + 2));
    if (from > 150 && from % 200 !== 0) continue;
    const now = await control.rpcPromise('memory');
    [bytes, rss] = [Math.max(bytes, now.bytes - before.bytes), Math.max(rss, now.rss - before.rss)];
  }
  t.diagnostic(`grew by at most ${(bytes / MB).toFixed(1)} MB live and ${(rss / MB).toFixed(0)} MB resident`);
  assert.deepEqual(received, Array(99).fill(total));
  assert.ok(bytes < 12 * MB);
  assert.equal(daemon.stderr.items.filter((line) => line.includes('Closed a slow reader')).length, 1);
});

test('10,000 connect-and-drop cycles leave no session, socket, timer or channel behind', async (t) => {
  const daemon = await startProbe(t, '--resume-window', '100ms');
  const control = await connectClient(t, daemon.url);
  let cycles = 0;
  async function cycle(n: number) {
    const raw = new RawClient(n % 3 === 0 ? daemon.url.replace('tcp', 'ws') : daemon.url);
    await new Promise((resolve) => raw.socket.once(n % 3 === 0 ? 'open' : 'connect', resolve));
    await raw.handshake(n % 2 ? {} : { ext: { errors: true, streams: true, resume: true } }, {
      watched: true,
    });
    raw.send(requestPackage(50, 'pending'));
    if (n % 2 === 0) raw.send(encodeMessage({ type: STREAM_REQUEST, id: 51, route: 'endless' }));
    await raw.request('sys.subscribe', { channel: n % 5 ? `/own/${n}` : `/own/${n}/*` });
    raw.destroy();
  }
  async function run(until: number) {
    await Promise.all(
      range(20).map(async () => {
        while (cycles < until) await cycle(cycles++);
      }),
    );
    return control.rpcPromise('leftovers', { afterCloses: until, snapshotFile: join(tempFolder(t), 'heap') });
  }
  const warm = await run(300);
  const after = await run(10_300);
  t.diagnostic(`the heap holds ${after.values - warm.values} more objects and strings`);
  assert.deepEqual([after.alive, after.resources], [0, warm.resources]);
  // The rarest kind of cycle, a wildcard's, comes 2,000 times.
  assert.ok(after.values - warm.values < 1000);
});
