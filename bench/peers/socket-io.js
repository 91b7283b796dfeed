import { Server } from 'socket.io';
import { HOST, createWebServer } from './listen.js';

// With `perMessageDeflate: false`, a broadcast's WebSocket frame is made once for all.
const io = new Server(createWebServer().listen(0, HOST), {
  transports: ['websocket'],
  serveClient: false,
  perMessageDeflate: false,
});

// Its manual's advice for memory.
io.engine.on('connection', (connection) => (connection.request = null));

io.on('connection', (socket) => {
  socket.on('echo', (move, reply) => reply(move));
  socket.on('join', ({ room }, reply) => {
    socket.join(room);
    reply({});
  });
  socket.on('blast', ({ room, count, payload }, reply) => {
    for (let left = count; left > 0; left--) io.to(room).emit('onTick', payload);
    reply({});
  });
});
