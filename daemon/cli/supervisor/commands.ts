import type { Argv } from 'yargs';
import { createLogger } from '../../log.js';
import { SetupError } from '../../setup-error.js';
import { onHangUp, onStopSignal } from '../signals.js';
import { listenForOrders, sendOrder } from './control.js';
import type { NodeStatus } from './node-process.js';
import { type Order, Supervisor, namesAll } from './supervisor.js';

const COMMANDS: Record<Order['command'], string> = {
  start: "Run a servers file's nodes, and restart any that crashes",
  list: 'List those nodes',
  restart: 'Restart those nodes, one at a time',
  stop: 'Stop those nodes',
};

const print = (nodes: NodeStatus[]) =>
  nodes.forEach((node) => process.stdout.write(`${JSON.stringify(node)}\n`));

/** Stays in the foreground, as systemd and containers expect, until it is stopped. */
async function supervise(file: string, first: Order): Promise<void> {
  const log = createLogger('info', 'auto');
  const supervisor = new Supervisor(file, log);
  const shutDown = () => supervisor.close().finally(() => control.close());
  const control = await listenForOrders(file, (order) =>
    order.command === 'stop' && namesAll(order) ? shutDown() : supervisor.obey(order),
  );
  process.on('exit', () => supervisor.kill());
  onStopSignal(log, () => void shutDown());
  onHangUp(
    () => supervisor.reload(),
    () => void shutDown(),
  );
  try {
    print(await supervisor.obey(first));
  } catch (error) {
    await shutDown();
    throw error;
  }
}

export function addSupervisorCommands(cli: Argv): void {
  const repeatable = (describe: string) =>
    ({ type: 'string', array: true, requiresArg: true, describe }) as const;
  for (const [command, description] of Object.entries(COMMANDS) as [Order['command'], string][]) {
    cli.command(
      `${command} [file]`,
      description,
      (flags) =>
        flags
          .positional('file', {
            type: 'string',
            default: 'servers.json',
            describe: 'The servers file [default: servers.json]',
          })
          .options({
            role: repeatable('Only the nodes of this role'),
            id: repeatable('Only the node with this id'),
          }),
      async ({ file, role = [], id = [] }) => {
        const order = { command, roles: role, ids: id };
        const nodes = await sendOrder(file, order);
        if (nodes) return print(nodes);
        if (command !== 'start') throw new SetupError(`Nothing runs for ${file}; "pomelod start" runs it`);
        await supervise(file, order);
      },
    );
  }
}
