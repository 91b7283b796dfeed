// Colyseus 0.16, the last that runs on Node 20. It has no replies, so messages are [id, value].
import { Room, Server } from '@colyseus/core';
import { WebSocketTransport } from '@colyseus/ws-transport';
import { HOST, createWebServer } from './listen.js';

const [ECHO, JOIN, BLAST, REPLY, PUSH] = [1, 2, 3, 4, 5];

/** The room is the channel: a client is a member from when it connects. */
class BenchRoom extends Room {
  onCreate() {
    this.patchRate = null;
    this.onMessage(ECHO, (client, message) => client.send(REPLY, message));
    this.onMessage(JOIN, (client, [id]) => client.send(REPLY, [id, {}]));
    this.onMessage(BLAST, (client, [id, { count, payload }]) => {
      for (let left = count; left > 0; left--) this.broadcast(PUSH, payload);
      client.send(REPLY, [id, {}]);
    });
  }
}

const server = new Server({ transport: new WebSocketTransport({ server: createWebServer() }), greet: false });
server.define('bench', BenchRoom);
await server.listen(0, HOST);
