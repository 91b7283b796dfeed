import { pinus } from 'pinus';
import { pick } from '../../../routing';

export default () => new GateHandler();

export class GateHandler {
  async find(msg: { name: string }) {
    const { id, clientPort, frontend } = pick(msg.name, pinus.app.getServersByType('connector'));
    return { id, port: clientPort, frontend };
  }
}
