import { messageOf } from '../../../protocol/errors.js';
import { getOwn } from '../../../protocol/json.js';
import { loadMembers, methodOf } from '../loading/folders.js';
import { EVENTS } from '../packages/constants.js';
import type { GameServer } from './game-server.js';

interface CronEntry {
  id: unknown;
  time: unknown;
  /** A file of the cron folder and its method, with a dot between. */
  action: string;
  serverId?: string;
}

/** Schedules what crons.json has for this server, and follows `addCrons` and `removeCrons`. Returns the first step. */
export function prepareCrons(server: GameServer): () => void {
  const { app, log, scheduler } = server;
  const members = loadMembers(server, 'cron');
  const jobs = new Map<string, number>();

  function add(crons: CronEntry[]): void {
    for (const { id, time, action } of crons) {
      const [name = '', methodName = ''] = String(action).split('.');
      const member = members.get(name);
      const method = methodOf(member, methodName);
      try {
        if (!method) throw new Error(`app/servers/${server.type}/cron has no ${action}`);
        if (jobs.has(String(id))) throw new Error('Another has the same id');
        jobs.set(
          String(id),
          scheduler.add(time, () => method.call(member)),
        );
      } catch (error) {
        log.error({ cron: id, why: messageOf(error) }, 'A cron will not run');
      }
    }
  }

  app.event.on(EVENTS.ADD_CRONS, add);
  app.event.on(EVENTS.REMOVE_CRONS, (crons: CronEntry[]) => {
    for (const { id } of crons) {
      scheduler.remove(jobs.get(String(id)) ?? 0);
      jobs.delete(String(id));
    }
  });
  const byType = server.findConfig('config/crons')?.read() as Record<string, CronEntry[]> | undefined;
  if (byType) app.set('crons', byType);
  const listed = getOwn(byType ?? {}, server.type) ?? [];
  return () => add(listed.filter(({ serverId }) => !serverId || serverId === server.id));
}
