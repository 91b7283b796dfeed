import { testSockets } from './sockets.js';

testSockets(!process.versions.bun);
