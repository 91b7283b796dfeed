import { Socket } from './socket.js';

/** pomelo's socket.io connector sends `onKick` at every end of a session, also when there is no reason. */
export class SocketIoSocket extends Socket {
  /** A socket.io client never comes back from a kick, so it gets none when the game stops. */
  gameIsStopping = false;

  override disconnect(reason?: unknown): void {
    super.disconnect(typeof reason === 'string' || this.gameIsStopping ? reason : '');
  }
}
