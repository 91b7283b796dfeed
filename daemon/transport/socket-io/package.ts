import type { IncomingMessage, Server as HttpServer, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { installCommand } from '../../base/packages.js';
import { SetupError } from '../../base/setup-error.js';

// The package is optional, so the parts of it that we use are described here.

/** One client of Engine.IO, the layer beneath socket.io. It outlasts its HTTP requests. */
export interface EngineSocket {
  readonly id: string;
  /** 3 for clients of socket.io 1 and 2, and 4 for later ones. */
  readonly protocol: number;
  readonly request: IncomingMessage;
  readonly transport: {
    name: string;
    socket?: { pause?(): void; resume?(): void };
    /** How long a close waits for one more poll. */
    closeTimeout?: number;
    /** After this, a close does not wait. */
    discard(): void;
    onClose(): void;
  };
  on(event: 'packet', listener: (packet: { data?: unknown }) => void): this;
  on(event: 'close', listener: (reason: string, cause?: Error) => void): this;
  on(event: 'packetCreate' | 'drain' | 'upgrade', listener: () => void): this;
  close(discard?: boolean): void;
}

export interface IoSocket {
  readonly conn: EngineSocket;
  readonly handshake: { query: Record<string, unknown>; auth: Record<string, unknown> };
  use(middleware: (event: unknown[]) => void): this;
  on(event: 'disconnect', listener: (reason: string) => void): this;
  on(event: 'error', listener: (error: Error) => void): this;
  send(text: string): void;
  disconnect(): void;
}

export interface IoServer {
  readonly engine: {
    handleRequest(request: IncomingMessage, response: ServerResponse): void;
    handleUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
    prependListener(event: 'connection', listener: (socket: EngineSocket) => void): void;
  };
  use(middleware: (socket: IoSocket, next: (refusal?: Error) => void) => void): void;
  on(event: 'connection', listener: (socket: IoSocket) => void): void;
}

export type IoServerClass = new (server: HttpServer, options: object) => IoServer;

/** Looks beside pomelod, and then in the working folder. It passes over version 1, which pomelo installs. */
export function loadSocketIo(): IoServerClass {
  let found = 'is not installed';
  for (const from of [import.meta.url, join(process.cwd(), 'index.js')]) {
    const require = createRequire(from);
    let version: string;
    try {
      ({ version } = require('socket.io/package.json') as { version: string });
    } catch (error) {
      // Some releases of version 4 do not export that file.
      if ((error as NodeJS.ErrnoException).code !== 'ERR_PACKAGE_PATH_NOT_EXPORTED') continue;
      const { Server } = require('socket.io') as { Server: IoServerClass };
      return Server;
    }
    if (version.startsWith('4.')) return (require('socket.io') as { Server: IoServerClass }).Server;
    found = `is installed in version ${version}`;
  }
  throw new SetupError(
    `socket.io clients need version 4 of the package socket.io, which ${found}; run: ${installCommand('socket.io@4')}`,
  );
}
