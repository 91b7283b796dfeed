import { SetupError } from '../setup-error.js';

export interface AdminAddress {
  host: string;
  port: number;
}

export function parseAdminAddress(text: string): AdminAddress {
  const [, ipv6, host = ipv6, port] =
    /^(?:http:\/\/)?(?:\[([\da-f:.]+)\]|([^\s:/[\]]+)):(\d{1,5})\/?$/i.exec(text) ?? [];
  if (host === undefined || Number(port) > 0xffff)
    throw new SetupError(`admin: cannot read ${JSON.stringify(text)}; write it as 127.0.0.1:65002`);
  return { host, port: Number(port) };
}

/** One that can be opened: an address that stands for every interface becomes loopback. */
export function adminUrlOf({ host, port }: AdminAddress): string {
  const reachable = host.replace(/^0\.0\.0\.0$/, '127.0.0.1').replace(/^::$/, '::1');
  return `http://${reachable.includes(':') ? `[${reachable}]` : reachable}:${port}`;
}

/** Each process has its own HTTP side, so a port that is given to all counts up in their order. */
export function adminOfNode(admin: string | undefined, index: number): string | undefined {
  if (!admin) return undefined;
  const { host, port } = parseAdminAddress(admin);
  return `${host.includes(':') ? `[${host}]` : host}:${port && port + index}`;
}
