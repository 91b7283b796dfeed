// Only compiled. The compiler complains of each expected error that does not come.
import { Type, createApp } from 'pomelod';
import { Client } from 'pomelod/client';
import { createCodec, parse } from 'pomelod/protobuf';
import { startTestServer } from 'pomelod/testing';
import app, { type Json } from './app.js';

type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
/** Compiles only for a value of exactly this type, which `any` is not. */
declare function is<Wanted>(): <Got>(
  value: Got,
  ...same: Same<Got, Wanted> extends true ? [] : [never]
) => void;

const client = new Client<typeof app>('tcp://localhost:65000');

is<{ at: number }>()(await client.rpcPromise('game.move', { x: 1 }));
is<{ at: number }>()(await client.rpcPromise('game.walk', { x: 1, run: true }, { timeout: 5 }));
is<{ agreed: boolean }>()(await client.rpcPromise('game.vote', { choice: 'yes', weights: [1] }));
is<number>()(await client.rpcPromise('game.time'));
is<string>()(await client.rpcPromise('game.rename', { name: 'a' }));
is<[number, Json]>()(await client.rpcPromise('game.save'));
is<void>()(await client.rpcPromise('game.leave'));
is<{ ends: string; rounds: { starts: string }[] }>()(await client.rpcPromise('game.season'));
is<{ owned: string[] }>()(await client.rpcPromise('shop.buy', { item: 'a' }));
is<{ time: number }>()(await client.rpcPromise('sys.ping'));
client.rpc('game.move', { x: 1 }, (error, result) => error ?? is<{ at: number }>()(result));
client.rpc('game.time', (error, result) => error ?? is<number>()(result));
client.notify('game.move', { x: 1 });
for await (const item of client.stream('game.replay', { from: 0 })) is<{ turn: number }>()(item);
client.onPush('onHit', (data) => is<{ hp: number }>()(data));
client.onPush('onUndeclared', (data) => is<unknown>()(data));
await client.subscribe('/room/a', (data) => is<{ text: string; from: string }>()(data));
await client.subscribe('/room/*', (data) => is<{ text: string; from: string }>()(data));
await client.publish('/room/a', { text: 'hi' });
client.on('connected', (_retries, { resumed }) => is<boolean>()(resumed));

is<unknown>()(await new Client('tcp://localhost:65000').rpcPromise('any.route', { any: 'thing' }));
is<number>()(await (await (await startTestServer(app)).connect()).rpcPromise('game.time'));
is<number>()(
  createCodec({ encoderProtos: parse({ a: { 'required uInt32 n': 1 } }) }).encode('a', { n: 1 }).length,
);

// @ts-expect-error the check itself can fail
is<string>()(await client.rpcPromise('game.time'));
// @ts-expect-error no such route
await client.rpcPromise('game.mvoe', { x: 1 });
// @ts-expect-error a field of the wrong type
await client.rpcPromise('game.move', { x: '1' });
// @ts-expect-error a misspelt field
await client.rpcPromise('game.move', { x: 1, runs: true });
// @ts-expect-error the parameters are needed
await client.rpcPromise('game.move');
// @ts-expect-error not in the plain schema's enum
await client.rpcPromise('game.vote', { choice: 'maybe' });
// @ts-expect-error not what the handler declares
await client.rpcPromise('game.rename', { name: 1 });
// @ts-expect-error a mounted method's field is missing
client.notify('shop.buy', {});
// @ts-expect-error internal
await client.rpcPromise('game.wipe');
// @ts-expect-error an internal method's alias
await client.rpcPromise('game.clear');
// @ts-expect-error internal, in a mounted app
await client.rpcPromise('shop.restock');
// @ts-expect-error a stream is no method
await client.rpcPromise('game.replay', { from: 0 });
// @ts-expect-error a method is no stream
client.stream('game.time');
// @ts-expect-error not the channel's input
await client.publish('/room/a', { text: 1 });
// @ts-expect-error the handler does not give its output
createApp().method('a', { output: Type.String() }, () => 1);
// @ts-expect-error the pattern has no such part
createApp().channel('/room/:id', { subscribe: ({ params }) => params.name === 'a' });
