import { isIP } from 'node:net';
import type { RedisOptions } from 'ioredis';
import { SetupError } from '../../base/setup-error.js';

const FORM =
  /^((?:redis|valkey)s?)(\+sentinel|\+cluster)?:\/\/(?:([^:@/]*)(?::(.*))?@)?([^/?@]+)((?:\/[^/?]*)*)(?:\?(.*))?$/;
const HOST = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

export interface Host {
  host: string;
  port: number;
}

export interface RedisTarget {
  options: RedisOptions;
  /** Safe to log: it holds no password. */
  shown: string;
  /** For a Redis Cluster: the servers that are asked where its slots are. */
  seeds: Host[] | undefined;
  /** For a shard: the node listens there, and does not send there. */
  standby: boolean;
}

const unreadable = (option: string) =>
  new SetupError(
    `${option} must be a URL such as redis://[USER:PASSWORD@]HOST:PORT[/DB], rediss://… for TLS, redis+sentinel://HOST:PORT,HOST:PORT/NAME, or redis+cluster://HOST:PORT`,
  );

function decode(text: string | undefined, option: string): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw unreadable(option);
  }
}

/** The parameters that providers add to their URLs, each with the values that pomelod can honour. */
const PARAMETERS = new Map([
  ['family', /^[046]$/],
  ['db', /^\d+$/],
  ['username', /^/],
  ['password', /^/],
  ['ssl', /^(true|false)$/i],
  ['tls', /^(true|false)$/i],
  ['ssl_cert_reqs', /^(cert_)?required$/i],
  ['protocol', /^[23]$/],
  ['sentinelUsername', /^/],
  ['sentinelPassword', /^/],
  ['standby', /^(true|false)$/],
]);

/** Its errors never show the query, which may be the end of a password. */
function readQuery(query: string | undefined, option: string): Partial<Record<string, string>> {
  const parameters = new URLSearchParams(query);
  for (const [name, value] of parameters) {
    const allowed = PARAMETERS.get(name);
    if (allowed?.test(value)) continue;
    if (name === 'ssl_cert_reqs')
      throw new SetupError(
        "pomelod always verifies Redis's certificate; remove ssl_cert_reqs, and set redisCa",
      );
    throw new SetupError(
      allowed
        ? `The parameter ${name} in the URL of ${option} has a value that is not valid`
        : `The URL of ${option} has an unknown parameter; it takes ${[...PARAMETERS.keys()].join(', ')}`,
    );
  }
  return Object.fromEntries(parameters);
}

export function parseRedisUrl(url: string, ca: string | undefined, option = 'redis'): RedisTarget {
  const [, scheme, kind, user, password, hostList = '', path = '', query] = FORM.exec(url.trim()) ?? [];
  const [sentinel, cluster] = [kind === '+sentinel', kind === '+cluster'];
  const hosts = hostList.split(',').map((entry) => {
    const [, ipv6, name, port = sentinel ? 26379 : 6379] = HOST.exec(entry) ?? [];
    const host = ipv6 ?? name;
    if (host === undefined || Number(port) > 0xffff) throw unreadable(option);
    return { host, port: Number(port) };
  });
  const steps = path.split('/').filter(Boolean);
  const name = sentinel ? decode(steps.shift(), option) : undefined;
  if (steps.length > 1 || !/^\d+$/.test(steps[0] ?? '0') || (sentinel ? !name : hosts.length > 1 && !cluster))
    throw unreadable(option);
  const given = readQuery(query, option);
  const { sentinelUsername, sentinelPassword } = given;
  const db = Number(steps[0] ?? given.db ?? 0);
  if (cluster && db !== 0)
    throw new SetupError('A Redis Cluster has only database 0; keep games apart with redisPrefix');
  const secure = scheme === 'rediss' || scheme === 'valkeys';
  const wantsTls = secure || [given.ssl, given.tls].some((value) => value?.toLowerCase() === 'true');
  const { host } = hosts[0]!;
  const tls = wantsTls ? { ca, servername: sentinel || isIP(host) ? undefined : host } : undefined;
  const place = sentinel
    ? {
        sentinels: hosts,
        name,
        sentinelUsername,
        sentinelPassword,
        sentinelTLS: tls,
        enableTLSForSentinelMode: !!tls,
        failoverDetector: true,
      }
    : hosts[0];
  return {
    options: {
      ...place,
      username: decode(user, option) ?? given.username,
      password: decode(password, option) ?? given.password,
      db,
      family: Number(given.family ?? 0),
      tls,
    },
    shown: `${scheme}${kind ?? ''}://${hostList}${path}`,
    seeds: cluster ? hosts : undefined,
    standby: given.standby === 'true',
  };
}
