import { Client } from '@colyseus/sdk';

/** Joins the arena with Colyseus's own SDK, and returns a Player as ../players.ts describes one. */
export async function join(url, onPatch) {
  const room = await new Client(url).joinOrCreate('arena');
  room.onStateChange(onPatch);
  return {
    roomId: room.roomId,
    input: (input) => room.send('input', input),
    seen: () => room.state.toJSON(),
  };
}
