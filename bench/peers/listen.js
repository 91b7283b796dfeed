import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';

export const HOST = '127.0.0.1';

/** An HTTP server, or HTTPS if the arguments name a certificate and its key. It announces its port. */
export function createWebServer() {
  const [cert, key] = process.argv.slice(2).map((path) => readFileSync(path));
  const server = cert ? https.createServer({ cert, key }) : http.createServer();
  return server.on('listening', () => console.log(`Listening on ${server.address().port}`));
}
