import { RpcError, limitError } from '../../protocol/errors.js';
import {
  type CloseReason,
  HANDSHAKE_OLD_CLIENT,
  type Referral,
  type ResumeClaim,
  type ServerSys,
} from '../../protocol/handshake.js';
import type { Credentials } from '../api/session.js';
import type { Clock } from '../base/clock.js';
import { staleAttempt } from '../base/common-errors.js';
import type { ClientWarnings } from '../base/log.js';
import type { Meter } from '../base/meter.js';
import { SetMap } from '../base/set-map.js';
import { secretsMatch } from '../base/tokens.js';
import type { Config } from '../config/config.js';
import type { StockTerms } from '../encoding/dialects.js';
import type { Hello } from '../encoding/hello.js';
import type { Link } from '../transport/link.js';
import { ClientSession, closeReasonFor } from './client-session.js';
import { CLIENT_LEFT, Connection, type ConnectionHost, heartbeatFor } from './connection.js';
import { type HandshakeAttempt, attemptOf } from './handshake-attempt.js';
import type { Sessions } from './sessions.js';

const MAX_ACK_BYTES = 64 * 1024;

/** The checks that a handshake must pass. Each hook resolves to the refusal, if there is one. */
export interface Admission {
  onConnect(session: ClientSession, credentials: Credentials): Promise<RpcError | undefined>;
  onResume(session: ClientSession, credentials: Credentials): Promise<RpcError | undefined>;
  /** Why no new work is taken just now, if so. */
  unavailable(): RpcError | undefined;
  /** In a cluster: brings the session here from another node, or finds out why it was kicked there. */
  fetch: ((claim: ResumeClaim) => Promise<ClientSession | CloseReason | undefined>) | undefined;
  /** The frontend that should take a new client, unless that is this one. */
  referElsewhere(): Referral | undefined;
}

export interface HandshakerParts {
  config: Config;
  clock: Clock;
  meter: Meter | undefined;
  warnings: ClientWarnings;
  /** The link has a session now, or has closed. */
  onHandshakeOver: (link: Link) => void;
  sessions: Sessions;
  admission: Admission;
  /** The routes that take an `idempotencyKey`. */
  keyedRoutes: () => string[];
  /** The settings for stock clients, by port. */
  stockTerms: ReadonlyMap<number, StockTerms>;
}

const mayPassLater = ({ code }: RpcError) =>
  (code >= 500 && code !== HANDSHAKE_OLD_CLIENT) || code === 408 || code === 429;

/** Answers handshakes: with a new session, with the client's old one, or with a refusal. */
export class Handshaker implements ConnectionHost {
  readonly config: Config;
  readonly clock: Clock;
  readonly meter: Meter | undefined;
  readonly warnings: ClientWarnings;
  readonly #onHandshakeOver: HandshakerParts['onHandshakeOver'];
  readonly #sessions: Sessions;
  readonly #admission: Admission;
  readonly #keyedRoutes: () => string[];
  readonly #stockTerms: HandshakerParts['stockTerms'];
  readonly #connections = new Set<Connection>();
  readonly #byAddress = new SetMap<string, Connection>();
  /** Sessions whose `onConnect` is running. They count even after their client has left, which limits the running hooks. */
  readonly #deciding = new Set<ClientSession>();

  constructor({
    config,
    clock,
    meter,
    warnings,
    onHandshakeOver,
    sessions,
    admission,
    keyedRoutes,
    stockTerms,
  }: HandshakerParts) {
    this.config = config;
    this.clock = clock;
    this.meter = meter;
    this.warnings = warnings;
    this.#onHandshakeOver = onHandshakeOver;
    this.#sessions = sessions;
    this.#admission = admission;
    this.#keyedRoutes = keyedRoutes;
    this.#stockTerms = stockTerms;
    clock.onTick(() => {
      for (const connection of this.#connections) connection.checkPulse();
    });
  }

  connect(link: Link): void {
    this.#connections.add(new Connection(link, this));
  }

  onHello(connection: Connection, hello: Hello): void {
    this.#decide(connection, hello).catch((error: unknown) => connection.onFault(error));
  }

  onGone(connection: Connection): void {
    this.#onHandshakeOver(connection.link);
    this.#connections.delete(connection);
    this.#byAddress.delete(connection.link.address, connection);
  }

  drop(session: ClientSession, closeReason: CloseReason): void {
    this.#sessions.drop(session, closeReason);
  }

  end(session: ClientSession, closeReason: CloseReason): void {
    this.#sessions.end(session, closeReason);
  }

  async #decide(connection: Connection, hello: Hello): Promise<void> {
    const attempt = attemptOf(connection.link, hello);
    const { token } = this.config;
    if (token !== undefined && !secretsMatch(attempt.credentials.user.token, token)) {
      return this.#refuse(
        connection,
        new RpcError('UNAUTHORIZED', 'This daemon needs its token in user.token'),
      );
    }
    const { resume: claim, gate } = hello.sys.ext ?? {};
    const referral = gate ? this.#admission.referElsewhere() : undefined;
    if (referral) return connection.refer(referral);
    if (typeof claim === 'object') {
      let found = this.#sessions.claimedBy(claim.token) ?? this.#sessions.kickOf(claim.token);
      if (!found && this.#admission.fetch) {
        const refusal = this.#overCapacity();
        if (refusal) return this.#refuse(connection, refusal);
        // The socket counts as pending meanwhile, so the limit on pending sockets also limits these searches.
        found = await this.#admission.fetch(claim);
        if (found instanceof ClientSession && !found.isHere)
          throw new RpcError('UNAVAILABLE', 'The session has just moved on');
        if (connection.saidGoodbye && found instanceof ClientSession && claim.attempt > found.attempt)
          this.#sessions.end(found, CLIENT_LEFT);
        if (connection.closed) return;
      }
      if (found instanceof ClientSession) return this.#resume(connection, found, claim, attempt);
      if (found) return connection.refuse(new RpcError(found.error, found.reason), false);
    }
    const refusal = this.#admission.unavailable() ?? this.#overLimit(connection);
    return refusal ? this.#refuse(connection, refusal) : this.#open(connection, hello, attempt);
  }

  #overLimit({ link }: Connection): RpcError | undefined {
    const { maxConnectionsPerAddress = Infinity } = this.config;
    if (this.#byAddress.get(link.address).size >= maxConnectionsPerAddress) {
      const what = 'This address has too many connections';
      return limitError('RATE_LIMITED', what, 'maxConnectionsPerAddress', maxConnectionsPerAddress);
    }
    return this.#overCapacity();
  }

  #overCapacity(): RpcError | undefined {
    const { maxClients } = this.config;
    const taken = this.#sessions.size - this.#sessions.waitingCount;
    return taken >= maxClients || this.#deciding.size >= maxClients ? this.#full() : undefined;
  }

  #full(): RpcError {
    return limitError('MAX_CLIENTS', 'The daemon is full', 'maxClients', this.config.maxClients);
  }

  async #open(connection: Connection, hello: Hello, attempt: HandshakeAttempt): Promise<void> {
    const { credentials } = attempt;
    const sessions = this.#sessions;
    const { ext = {} } = hello.sys;
    const dialect = sessions.dialects.choose(hello, this.#stockTerms.get(credentials.localPort));
    const session = new ClientSession(sessions, dialect, {
      resume: Boolean(ext.resume) && this.config.resumeWindow > 0,
      streams: ext.streams === true && ext.errors === true,
      emptyTables: ext.emptyTables === true,
      keys: ext.keys === true && ext.errors === true && this.#keyedRoutes().length > 0,
    });
    sessions.add(session);
    this.#seat(connection, session);
    this.#deciding.add(session);
    let refusal = await this.#admission.onConnect(session, credentials);
    this.#deciding.delete(session);
    if (session.closeReason) return;
    refusal ??= this.#freeSeat();
    if (refusal) {
      this.#refuse(connection, refusal);
      return sessions.end(session, closeReasonFor(refusal, mayPassLater(refusal)));
    }
    session.welcomed = true;
    connection.accept(
      { ...session.dialect.tables(hello.sys), ...this.#terms(session, false) },
      session.dialect.welcome(attempt.welcome),
    );
  }

  /** Ends a waiting session if the daemon is over `maxClients`. Only a client that was let in may cause this. */
  #freeSeat(): RpcError | undefined {
    const excess = this.#sessions.size - this.config.maxClients;
    if (excess <= 0) return undefined;
    const undecided = [...this.#deciding].filter(({ closeReason }) => !closeReason).length;
    return excess <= undecided || this.#sessions.evictWaiting(this.#full()) ? undefined : this.#full();
  }

  async #resume(
    connection: Connection,
    session: ClientSession,
    claim: ResumeClaim,
    attempt: HandshakeAttempt,
  ): Promise<void> {
    const sessions = this.#sessions;
    if (claim.attempt <= session.attempt) {
      return connection.refuse(staleAttempt(), true);
    }
    session.attempt = claim.attempt;
    session.leaving = false;
    sessions.disconnect(session);
    sessions.stopWaiting(session);
    this.#seat(connection, session);
    // A session that came from another node counts against `maxClients` here.
    this.#freeSeat();
    if (!session.ledger!.canResumeFrom(claim.received)) {
      throw new RpcError('PROTOCOL_ERROR', `The session cannot resume from a count of ${claim.received}`);
    }
    const refusal = await this.#admission.onResume(session, attempt.credentials);
    if (session.connection !== connection) return;
    if (refusal) {
      // The client asks its game for a token before each attempt, so the session is worth keeping.
      const closeReason = closeReasonFor(refusal, mayPassLater(refusal) || refusal.error === 'TOKEN_EXPIRED');
      this.#refuse(connection, refusal, closeReason.reconnect);
      return closeReason.reconnect ? sessions.drop(session, closeReason) : sessions.end(session, closeReason);
    }
    session.expiry = 0;
    if (this.meter) this.meter.resumes++;
    session.acknowledge(claim.received);
    connection.accept(this.#terms(session, true), attempt.welcome);
  }

  #seat(connection: Connection, session: ClientSession): void {
    this.#onHandshakeOver(connection.link);
    connection.session = session;
    session.connection = connection;
    session.address = connection.link.address;
    if (this.config.maxConnectionsPerAddress !== undefined) this.#byAddress.add(session.address, connection);
  }

  #refuse(connection: Connection, error: RpcError, reconnect = mayPassLater(error)): void {
    this.warnings.warn(
      { address: connection.link.address, error: error.error, why: error.message },
      'Refused a client',
    );
    connection.refuse(error, reconnect);
  }

  #terms(session: ClientSession, resumed: boolean): ServerSys {
    const { maxMessageBytes, maxInFlight, maxPendingBytes } = this.config;
    const { extended, errorFlag, allProtos, zlibFrom } = session.dialect.traits;
    const { ledger, token = '', abilities } = session;
    const heartbeat = heartbeatFor(session, this.config);
    const sys: ServerSys = heartbeat > 0 ? { heartbeat: Math.ceil(heartbeat / 1000) } : {};
    if (!extended) return sys;
    sys.ext = {
      errors: errorFlag || undefined,
      zlib: zlibFrom,
      protos: allProtos || undefined,
      emptyTables: abilities.emptyTables || undefined,
      streams: abilities.streams || undefined,
      keys: abilities.keys ? { routes: this.#keyedRoutes(), user: session.uid } : undefined,
      heartbeat,
      maxMessageBytes,
      maxInFlight,
      resume: ledger && {
        token,
        resumed,
        received: ledger.received,
        ackBytes: Math.min(Math.ceil(maxPendingBytes / 8), MAX_ACK_BYTES),
        sendBytes: Math.ceil(maxPendingBytes / 4),
        window: this.config.resumeWindow,
      },
    };
    return sys;
  }
}
