// Requests are [id, method, params], replies [id, result] and pushes [route, data], all as JSON text.
import { WebSocketServer } from 'ws';
import { HOST, createWebServer } from './listen.js';

const CORK = process.env.BENCH_CORK === '1';
const AS_TEXT = { binary: false };

const rooms = new Map();
const corked = [];

function uncork() {
  for (const socket of corked.splice(0)) socket.uncork();
}

function send({ webSocket, socket }, data) {
  if (CORK && !socket.writableCorked) {
    socket.cork();
    if (corked.push(socket) === 1) process.nextTick(uncork);
  }
  webSocket.send(data, AS_TEXT);
}

const methods = {
  echo: (move) => move,
  join({ room }, peer) {
    if (!rooms.has(room)) rooms.set(room, []);
    rooms.get(room).push(peer);
    return {};
  },
  blast({ room, count, payload }) {
    for (let left = count; left > 0; left--) {
      const push = Buffer.from(JSON.stringify(['onTick', payload]));
      for (const member of rooms.get(room)) send(member, push);
    }
    return {};
  },
};

const server = createWebServer().listen(0, HOST);
new WebSocketServer({ server, clientTracking: false }).on('connection', (webSocket, { socket }) => {
  const peer = { webSocket, socket };
  webSocket.on('message', (data) => {
    const [id, method, params] = JSON.parse(data.toString());
    send(peer, JSON.stringify([id, methods[method](params, peer)]));
  });
});
