import { RpcError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import type { Daemon } from '../api/daemon.js';
import type { Inspector } from '../runtime/inspector.js';
import { type Endpoints, readObject, textIn } from './http.js';
import { overviewOf } from './overview.js';

const KICK_REASON = 'Kicked by an operator';

/** What the console and `pomelod block` ask of a daemon. */
export function apiEndpoints(daemon: Daemon, inspector: Inspector): Endpoints {
  return {
    'GET /api/overview': ({ query }) => overviewOf(daemon, inspector, Number(query.get('since'))),
    'GET /api/sessions': ({ query }) => inspector.sessions(query.get('search') ?? ''),
    'GET /api/session': ({ query }) => inspector.session(query.get('id') ?? ''),
    'GET /api/members': ({ query }) =>
      inspector.members(query.get('channel') ?? '', query.get('search') ?? ''),
    'GET /api/channels': ({ query }) => inspector.channels(query.get('search') ?? ''),
    'GET /api/rooms': ({ query }) => inspector.rooms(query.get('search') ?? ''),
    'GET /api/room': ({ query }) => inspector.room(query.get('id') ?? ''),
    'GET /api/queues': () => inspector.queues(),
    'GET /api/describe': () => inspector.describe(),
    'POST /api/kick': async ({ request }) => {
      const body = await readObject(request);
      const session = textIn(body, 'session');
      const reason = body.reason === undefined || body.reason === '' ? KICK_REASON : textIn(body, 'reason');
      if (!(await inspector.kick(session, reason)))
        throw new RpcError('NOT_FOUND', `There is no session ${quote(session)}`);
      return { kicked: session };
    },
    'GET /api/blocks': async ({ query }) => {
      const rules = await daemon.blockList.list();
      return { rules: rules.slice(-Number(query.get('last'))), total: rules.length };
    },
    'POST /api/blocks': async ({ request }) => {
      const rule = textIn(await readObject(request), 'rule');
      await daemon.blockList.add(rule);
      return { added: rule };
    },
    'DELETE /api/blocks': async ({ query }) => {
      const rule = query.get('rule') ?? '';
      if (await daemon.blockList.remove(rule)) return { removed: rule };
      throw new RpcError(
        'NOT_FOUND',
        `There is no live rule ${quote(rule)}; a rule from the config or the app is removed there`,
      );
    },
  };
}
