async function race(client) {
  const room = await client.rooms('race').join();
  const added = [];
  room.onAdd('players', ({ name }) => added.push(name));
  room.input(2.5);
  while (room.smoothed().me.metres !== 2.5) await new Promise((frame) => setTimeout(frame, 10));
  const ending = new Promise((ended) => room.on('ended', ended));
  await room.call('finish');
  return { added, smoothed: room.smoothed().me, result: (await ending).result };
}

// A game that uses each part of the client. It is compiled together with the client, and runs in a bare host.
export async function play({ Client, RpcError, googleProtobuf }, url, cutLink) {
  const client = new Client(url, { googleProtobuf, reconnectInterval: 5, timeout: 20000, misspelt: true });
  const seen = { resumed: [], items: [], lines: [], pushes: [] };
  const failure = (promise) =>
    promise.catch((error) => [error instanceof RpcError, error instanceof Error, error.error, error.details]);
  client.on('connected', (_, { resumed }) => seen.resumed.push(resumed));
  client.onPush('onTile', (tile) => seen.pushes.push(tile));
  try {
    seen.text = await client.rpcPromise('sys.echo', { text: '\ufeff柚子 🍊', half: '\ud83c' });
    const values = { bytes: Uint8Array.of(0, 255), map: new Map([[1, new Set([2])]]), date: new Date(0) };
    const { bytes, map, date } = await client.rpcPromise('sys.echo', values);
    seen.values = [bytes instanceof Uint8Array, Array.from(bytes), map, date];
    seen.large =
      (await client.rpcPromise('repeat', { text: '柚子 🍊', times: 20000 })) === '柚子 🍊'.repeat(20000);
    const tile = { name: 'grass and more grass and more 🌱', undeclared: 1 };
    seen.pomelo = await client.rpcPromise('tile', tile);
    seen.derived = await client.rpcPromise('derived', { name: tile.name, bytes: Uint8Array.of(7) });
    seen.google = await client.rpcPromise('wallet', { gold: '9223372036854775807', undeclared: 1 });
    seen.tooRich = await failure(client.rpcPromise('wallet', { gold: '9223372036854775808' }));
    seen.soldOut = await failure(client.rpcPromise('buy'));
    seen.timeout = await failure(client.rpcPromise('hang', {}, { timeout: 1 }));
    await client.subscribe('/room/*', (line, channel) => seen.lines.push([line, channel]));
    for await (const item of client.stream('count', { to: 100 })) if (seen.items.push(item) === 10) cutLink();
    for await (const item of client.stream('count', { to: 100 })) if (item === 1) break;
    await client.publish('/room/a', 'hi');
    await client.rpcPromise('sys.ping');
    await client.unsubscribe('/room/*');
    seen.room = await race(client);
    seen.hasRtt = client.rtt >= 0;
  } finally {
    await client.close();
  }
  seen.closed = await failure(client.rpcPromise('sys.ping'));
  return JSON.stringify(seen);
}
