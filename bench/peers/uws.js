// uWebSockets.js. uws.js [CERT KEY]
import { createRequire } from 'node:module';
import { answer } from './bare.js';

// By its path, since the package would put a slow stand-in in the place of a missing binary.
const binary = `uws_linux_${process.arch}_${process.versions.modules}.node`;
const uws = createRequire(import.meta.url)(
  `./node_modules/@trufflesuite/uws-js-unofficial/binaries/${binary}`,
);

const [cert, key] = process.argv.slice(2);
const app = cert ? uws.SSLApp({ cert_file_name: cert, key_file_name: key }) : uws.App();
const publish = (room, bytes) => app.publish(room, bytes, true);

app.ws('/*', {
  idleTimeout: 0,
  maxBackpressure: 4 * 1024 * 1024,
  message(socket, data) {
    const response = answer(Buffer.from(data), socket, publish);
    if (response) socket.send(response, true);
  },
});
app.listen('127.0.0.1', 0, (listener) => console.log(`Listening on ${uws.us_socket_local_port(listener)}`));
