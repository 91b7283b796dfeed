import { once } from 'node:events';
import { type AddressInfo, type Server, createServer } from 'node:net';
import { type ListenAddress, cannotListen, formatAddress } from '../../transport/addresses.js';

export interface ReservedPorts {
  /** With a number in place of each port 0, so that all workers, and one that restarts, use the same. */
  addresses: ListenAddress[];
  /** Must be called before the workers listen. */
  release: () => void;
}

/** Checks that the ports are free. With `reusePort` the workers would not notice another daemon on them. */
export async function reservePorts(wanted: ListenAddress[]): Promise<ReservedPorts> {
  const held: Server[] = [];
  const release = () => held.splice(0).forEach((server) => server.close());
  const addresses: ListenAddress[] = [];
  for (const address of wanted) {
    const server = createServer((socket) => socket.destroy());
    try {
      await once(server.listen({ host: address.host, port: address.port }), 'listening');
    } catch (error) {
      release();
      throw cannotListen(formatAddress(address), error, '--listen');
    }
    addresses.push({ ...address, port: (server.address() as AddressInfo).port });
    // A balancer would take a known port that is open for one that serves.
    if (address.port === 0) held.push(server);
    else server.close();
  }
  return { addresses, release };
}
