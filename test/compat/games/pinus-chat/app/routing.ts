import { Application, ServerInfo, Session } from 'pinus';

export function pick(key: string, servers: ServerInfo[]): ServerInfo {
  return [...servers].sort((a, b) => (a.id < b.id ? -1 : 1))[key.length % servers.length];
}

/** A room lives on one chat server. */
export function routeChat(session: Session | null, _msg: unknown, app: Application, cb): void {
  cb(null, pick(session?.get('room') ?? '', app.getServersByType('chat')).id);
}
