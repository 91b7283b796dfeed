// An entry of its own, so that other clients' bundles do not carry protobufjs.
import protobuf from 'protobufjs/light.js';
import type { CodecMap } from '../protocol/bodies.js';
import type { GoogleTables } from '../protocol/handshake.js';
import { googleCodecs } from '../protocol/protobuf/google.js';

/** Pass it as the client's option of the same name. */
export function googleProtobuf({ descriptor, client, server }: GoogleTables): {
  client: CodecMap;
  server: CodecMap;
} {
  const root = protobuf.Root.fromJSON(descriptor);
  root.resolveAll();
  return { client: googleCodecs(root, client), server: googleCodecs(root, server) };
}
