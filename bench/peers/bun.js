// Bun's own WebSocket server. bun.js [CERT KEY]
import { answer } from './bare.js';

const { file, serve } = globalThis.Bun;
const [cert, key] = process.argv.slice(2).map((path) => file(path));
const publish = (room, bytes) => server.publish(room, bytes);

const server = serve({
  hostname: '127.0.0.1',
  port: 0,
  tls: cert && { cert, key },
  fetch: (request) => void server.upgrade(request),
  websocket: {
    idleTimeout: 0,
    message(socket, bytes) {
      const response = answer(bytes, socket, publish);
      if (response) socket.sendBinary(response);
    },
  },
});
console.log(`Listening on ${server.port}`);
