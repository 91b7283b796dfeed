// Loaded only by a client with the option googleProtobuf, so that others do not carry protobufjs.
import protobuf from 'protobufjs/light.js';
import type { CodecMap } from '../protocol/bodies.js';
import type { GoogleTables } from '../protocol/handshake.js';
import { googleCodecs } from '../protocol/protobuf/google.js';

export function loadGoogleCodecs({ descriptor, client, server }: GoogleTables): {
  client: CodecMap;
  server: CodecMap;
} {
  const root = protobuf.Root.fromJSON(descriptor);
  root.resolveAll();
  return { client: googleCodecs(root, client), server: googleCodecs(root, server) };
}
