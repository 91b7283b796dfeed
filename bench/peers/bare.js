// What the two native servers share. They only parse, stringify and frame, and leave fan-out to their own pub/sub.
const [HANDSHAKE, DATA] = [1, 4];
const RESPONSE = 4;

/** A package with `gap` bytes left free between its header and its text. */
function frame(type, gap, text) {
  const bytes = Buffer.allocUnsafe(4 + gap + Buffer.byteLength(text));
  bytes.writeUInt32BE(type * 2 ** 24 + bytes.length - 4);
  bytes.write(text, 4 + gap);
  return bytes;
}

function handle(route, params, socket, publish) {
  if (route.startsWith('bench.main.echo')) return params;
  const { room, count = 0, payload } = params;
  if (route === 'bench.main.join') socket.subscribe(room);
  for (let left = count; left > 0; left--)
    publish(room, frame(DATA, 0, `\x06\x06onTick${JSON.stringify(payload)}`));
  return {};
}

/** Takes one WebSocket message, and returns its answer if it has one. */
export function answer(bytes, socket, publish) {
  if (bytes[0] === HANDSHAKE) return frame(HANDSHAKE, 0, '{"code":200,"sys":{}}');
  if (bytes[0] !== DATA) return undefined;
  let routeAt = 5;
  while (bytes[routeAt++] > 127);
  const bodyAt = routeAt + 1 + bytes[routeAt];
  const params = JSON.parse(bytes.toString('utf8', bodyAt));
  const result = handle(bytes.toString('latin1', routeAt + 1, bodyAt), params, socket, publish);
  const response = frame(DATA, routeAt - 4, JSON.stringify(result));
  response[4] = RESPONSE;
  for (let at = 5; at < routeAt; at++) response[at] = bytes[at];
  return response;
}
