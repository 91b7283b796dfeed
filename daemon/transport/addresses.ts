import { isIPv4 } from 'node:net';
import { SetupError } from '../setup-error.js';

export interface ListenAddress {
  secure: boolean;
  /** Without the brackets of an IPv6 literal. */
  host: string;
  port: number;
}

export function parseListen(listen: readonly string[], option = 'listen'): ListenAddress[] {
  if (listen.length === 1 && listen[0] === 'none') return [];
  return listen.map((url) => {
    const match = /^(tcp|tls|ws|wss):\/\/(?:\[([\da-f:.]+)\]|([^\s:/[\]]+)):(\d{1,5})\/?$/i.exec(url.trim());
    if (!match || Number(match[4]) > 0xffff) {
      throw new SetupError(
        `${option}: cannot read ${JSON.stringify(url)}; write it as tcp://127.0.0.1:65000 or tls://0.0.0.0:65001`,
      );
    }
    return { secure: /^(tls|wss)$/i.test(match[1]!), host: match[2] ?? match[3]!, port: Number(match[4]) };
  });
}

export function formatAddress({ secure, host, port }: ListenAddress): string {
  return `${secure ? 'tls' : 'tcp'}://${host.includes(':') ? `[${host}]` : host}:${port}`;
}

export function isLoopback(host: string): boolean {
  if (isIPv4(host)) return host.startsWith('127.');
  return host === 'localhost' || host.endsWith('.localhost') || host === '::1' || host === '[::1]';
}
