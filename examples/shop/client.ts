// Buys a potion every second until the gold is gone. Kill the daemon and start it again while this runs.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, RpcError } from 'pomelod/client';
import type app from './app.js';

const [name = 'player1', url = 'tcp://127.0.0.1:65000'] = process.argv.slice(2);
const client = new Client<typeof app>(url, { user: { name }, timeout: 300_000, reconnectMax: 2000 });
client.on('disconnected', ({ message }) => console.log(message));

try {
  for (;;) {
    console.log(await client.rpcPromise('shop.buy', { item: 'potion' }, { idempotencyKey: randomUUID() }));
    await sleep(1000);
  }
} catch (error) {
  if (!(error instanceof RpcError)) throw error;
  console.log(error.message);
} finally {
  await client.close();
}
