// A Node that is newer than any that we know uses only the public API of its sockets.
const { node } = process.versions;
const callNode = (value: string) => Object.defineProperty(process.versions, 'node', { value });
callNode('99.0.0');
await import('../../daemon/transport/direct-io.js');
callNode(node);

const { testSockets } = await import('./sockets.js');
testSockets(false);
