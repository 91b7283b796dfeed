// The server's CPU time for each player of a crowd that connects at once, beside the floor's on bare TLS.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext } from 'node:tls';
import { HOST } from '../clients/connection.js';
import type { Child } from '../harness/child.js';
import { cpusToPin, pin } from '../harness/pinning.js';
import { type Rig, projectFile } from '../harness/rig.js';
import { type Finding, compare, inTurns } from '../rooms/findings.js';
import { type Player, type Server, arrive } from './player.js';

const AT_ONCE = 50;
const TARGET = 1.5;

/** Waits until the closing of the last crowd's connections no longer costs the server time. */
async function quiet(child: Child): Promise<void> {
  for (let before = -Infinity, tries = 100; child.cpu() - before > 2000 && tries > 0; tries--) {
    before = child.cpu();
    await sleep(50);
  }
}

/** Connects a player for each of the `tickets`, and resolves to the microseconds for each, and to their new tickets. */
async function crowd(child: Child, server: Server, tickets: (Buffer | undefined)[]) {
  await quiet(child);
  const waiting = [...tickets];
  const players: Player[] = [];
  const before = child.cpu();
  const line = async () => {
    while (waiting.length > 0) players.push(await arrive(server, waiting.pop()));
  };
  await Promise.all(Array.from({ length: AT_ONCE }, line));
  const each = (child.cpu() - before) / tickets.length;
  for (const { socket } of players) socket.destroy();
  return { each, tickets: players.map(({ ticket }) => ticket) };
}

export async function storm(
  rig: Rig,
  { repeat, players, node }: { repeat: number; players: number; node: string },
): Promise<Finding[]> {
  // Browsers choose this curve, while a system's settings may make Node offer a slower one.
  const context = createSecureContext({ ca: await rig.useTls(), ecdhCurve: 'X25519' });
  const { cert, key } = rig.tls!;
  const secret = randomBytes(32).toString('hex');
  const cpus = cpusToPin();

  async function side(name: string, args: string[], server: Omit<Server, 'port'>) {
    const child = rig.spawn(name, node, args);
    const [, port] = await child.printed(/(?:Listening on |"url":".*:)(\d+)/);
    if (cpus) pin(child.pid, cpus.server);
    const turn = async () => {
      const target = { ...server, port: Number(port) };
      const full = await crowd(child, target, Array.from<undefined>({ length: players }));
      if (full.tickets.includes(undefined)) throw new Error(`The ${name} gave no ticket`);
      return { full: full.each, resumed: (await crowd(child, target, full.tickets)).each };
    };
    // The first turn only warms the server up.
    await turn();
    return turn;
  }

  const serve = [projectFile('bin/pomelod.js'), 'serve', projectFile('bench/app.ts')];
  const flags = ['--listen', `tls://${HOST}:0`, '--cert', cert, '--key', key, '--jwt-secret', secret];
  const floor = [`--import=${import.meta.resolve('tsx')}`, projectFile('bench/floor.ts'), cert, key];
  const [ours, bare] = await inTurns(repeat, [
    await side('daemon', [...serve, ...flags], { context, secret }),
    await side('floor', floor, { context }),
  ]);
  return (['full', 'resumed'] as const).map((kind) =>
    compare(
      `A wss connection with a JWT, ${kind} TLS handshake, µs`,
      ours!.map((turn) => turn[kind]),
      bare!.map((turn) => turn[kind]),
      TARGET,
    ),
  );
}
