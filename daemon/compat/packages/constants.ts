// The names under which pomelo and pinus keep things. Games and plugins use them too.

export const EVENTS = {
  ADD_SERVERS: 'add_servers',
  REMOVE_SERVERS: 'remove_servers',
  REPLACE_SERVERS: 'replace_servers',
  BIND_SESSION: 'bind_session',
  UNBIND_SESSION: 'unbind_session',
  CLOSE_SESSION: 'close_session',
  ADD_CRONS: 'add_crons',
  REMOVE_CRONS: 'remove_crons',
  START_SERVER: 'start_server',
  START_ALL: 'start_all',
  PROTO_CHANGED: 'proto_changed',
} as const;

export const KEYWORDS = {
  BEFORE_FILTER: '__befores__',
  AFTER_FILTER: '__afters__',
  GLOBAL_BEFORE_FILTER: '__globalBefores__',
  GLOBAL_AFTER_FILTER: '__globalAfters__',
  RPC_BEFORE_FILTER: '__rpcBefores__',
  RPC_AFTER_FILTER: '__rpcAfters__',
  ROUTE: '__routes__',
  BEFORE_STOP_HOOK: '__beforeStopHook__',
  MODULE: '__modules__',
  SERVER_MAP: '__serverMap__',
  MASTER_WATCHER: '__masterwatcher__',
  MONITOR_WATCHER: '__monitorwatcher__',
} as const;

/** `SERVER_ID` for `serverId`. */
const inCapitals = (names: string) =>
  Object.fromEntries(names.split(' ').map((name) => [name.replace(/[A-Z]/g, '_$&').toUpperCase(), name]));

export const CONSTANTS = {
  KEYWORDS,
  RESERVED: {
    ...inCapitals('base main master servers env cpu all serverType serverId mode type server client crons'),
    ...inCapitals(
      'beforeStart start afterStart errorHandler globalErrorHandler rpcErrorHandler clusterCount',
    ),
    ...{ ENV_DEV: 'development', ENV_PRO: 'production', CURRENT_SERVER: 'curServer' },
    ...{ AFTER_STARTALL: 'afterStartAll', CLUSTER: 'clusters', STAND_ALONE: 'stand-alone' },
    ...{ AUTO_RESTART: 'auto-restart', RESTART_FORCE: 'restart-force', STARTID: 'startId' },
    ...{ CLUSTER_PREFIX: 'cluster-server-', CLUSTER_SIGNAL: '++' },
    ...{ STOP_SERVERS: 'stop_servers', SSH_CONFIG_PARAMS: 'ssh_config_params' },
  },
  LIFECYCLE: { ...inCapitals('beforeStartup afterStartup beforeShutdown'), AFTER_STARTALL: 'afterStartAll' },
  FILEPATH: {
    ...{ CONFIG_DIR: '/config', SERVER_DIR: '/app/servers/', LOG: '/config/log4js.json' },
    ...{ MASTER: '/config/master.json', SERVER: '/config/servers.json', CRON: '/config/crons.json' },
    ...{ SERVER_PROTOS: '/config/serverProtos.json', CLIENT_PROTOS: '/config/clientProtos.json' },
    ...{ MASTER_HA: '/config/masterha.json', LIFECYCLE: '/lifecycle.js' },
  },
  DIR: {
    ...inCapitals('handler remote cron'),
    LOG: 'logs',
    SCRIPT: 'scripts',
    EVENT: 'events',
    COMPONENT: 'components',
  },
  SIGNAL: { FAIL: 0, OK: 1 },
  COMMAND: inCapitals('taskset kill taskkill ssh'),
  PLATFORM: { WIN: 'win32', LINUX: 'linux' },
  TIME: {
    ...{ TIME_WAIT_STOP: 3000, TIME_WAIT_KILL: 5000, TIME_WAIT_RESTART: 5000, TIME_WAIT_COUNTDOWN: 10_000 },
    ...{ TIME_WAIT_MASTER_KILL: 120_000, TIME_WAIT_MONITOR_KILL: 2000 },
    ...{ TIME_WAIT_PING: 30_000, TIME_WAIT_MAX_PING: 300_000, DEFAULT_MQTT_HEARTBEAT_TIMEOUT: 90_000 },
    ...{ DEFAULT_UDP_HEARTBEAT_TIME: 20_000, DEFAULT_UDP_HEARTBEAT_TIMEOUT: 100_000 },
  },
} as const;
