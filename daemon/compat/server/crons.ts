import { messageOf } from '../../../protocol/errors.js';
import { getOwn } from '../../../protocol/json.js';
import { type Members, loadMembers, methodOf } from '../loading/folders.js';
import { EVENTS } from '../packages/constants.js';
import type { GameServer } from './game-server.js';

export interface CronEntry {
  id: unknown;
  time: unknown;
  /** A file of the cron folder and its method, with a dot between. */
  action: string;
  serverId?: string;
}

/** Schedules what crons.json has for this server, and follows `addCrons` and `removeCrons`. */
export class Crons {
  readonly #server: GameServer;
  readonly #jobs = new Map<string, { entry: CronEntry; job: number }>();
  #members: Members;
  #listed: CronEntry[];

  constructor(server: GameServer) {
    this.#server = server;
    this.#members = loadMembers(server, 'cron');
    this.#listed = this.#readList(false);
    server.app.event.on(EVENTS.ADD_CRONS, (crons: CronEntry[]) => this.#add(crons));
    server.app.event.on(EVENTS.REMOVE_CRONS, (crons: CronEntry[]) => this.#remove(crons));
  }

  start(): void {
    this.#add(this.#listed);
  }

  /** Reads the code and the list again. The crons that the list does not have run on, unless `dropsOthers` is set. */
  reload(dropsOthers: boolean): void {
    this.#members = loadMembers(this.#server, 'cron', { isAnew: true });
    this.#listed = this.#readList(true);
    const running = [...this.#jobs.values()].map(({ entry }) => entry);
    const isListed = ({ id }: CronEntry) => this.#listed.some((each) => String(each.id) === String(id));
    this.#remove(running);
    this.#add([...this.#listed, ...running.filter((entry) => !dropsOthers && !isListed(entry))]);
  }

  #readList(isAnew: boolean): CronEntry[] {
    const { app, constants, modules, id, type } = this.#server;
    const config = this.#server.findConfig(constants.FILEPATH.CRON);
    if (config && isAnew) modules.loadAnew(config.file);
    const byType = config?.read() as Record<string, CronEntry[]> | undefined;
    if (byType) app.set('crons', byType);
    return (getOwn(byType ?? {}, type) ?? []).filter(({ serverId }) => !serverId || serverId === id);
  }

  #add(crons: CronEntry[]): void {
    const { log, scheduler, type } = this.#server;
    for (const entry of crons) {
      const { id, time, action } = entry;
      const [name = '', methodName = ''] = String(action).split('.');
      const member = this.#members.get(name);
      const method = methodOf(member, methodName);
      try {
        if (!method) throw new Error(`app/servers/${type}/cron has no ${action}`);
        if (this.#jobs.has(String(id))) throw new Error('Another has the same id');
        this.#jobs.set(String(id), { entry, job: scheduler.add(time, () => method.call(member)) });
      } catch (error) {
        log.error({ cron: id, why: messageOf(error) }, 'A cron will not run');
      }
    }
  }

  #remove(crons: CronEntry[]): void {
    for (const { id } of crons) {
      this.#server.scheduler.remove(this.#jobs.get(String(id))?.job ?? 0);
      this.#jobs.delete(String(id));
    }
  }
}
