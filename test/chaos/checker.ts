// Compares what ran with what the players were told, for the events of one round.
import { SEVERITIES } from './faults.js';
import { presence } from './presence.js';
import { TABLE_CHECKS } from './tables.js';
import { queues } from './queues.js';

/** A round's events, and which of the documented losses its faults allow. */
class Story {
  readonly #byKind = new Map();
  readonly #indexes = new Map();

  constructor(events) {
    for (const event of events) append(this.#byKind, event.is, event);
  }

  all(is: string) {
    return this.#byKind.get(is) ?? [];
  }

  where(is: string, field: string, value: unknown) {
    const name = `${is} ${field}`;
    if (!this.#indexes.has(name)) {
      this.#indexes.set(name, new Map());
      for (const event of this.all(is)) append(this.#indexes.get(name), event[field], event);
    }
    return this.#indexes.get(name).get(value) ?? [];
  }

  had(...faults: string[]): boolean {
    return this.all('fault').some(({ fault }) => faults.includes(fault));
  }

  /** Cuts, pauses, reloads and drains must be invisible. Only a crash or a lost Redis may cost anything. */
  get isGentle(): boolean {
    return !this.had(...SEVERITIES.outage, ...SEVERITIES.crash) && this.all('cutOff').length === 0;
  }

  mustNoticeNothing(player: string): boolean {
    return this.isGentle && this.where('called', 'victim', player).length === 0;
  }

  wasKilled(pid: number): boolean {
    return this.where('fault', 'pid', pid).some(({ fault }) => fault === 'kill');
  }

  /** A frontend holds sessions. After a drain, so may a backend or Redis. */
  get mayLoseSessions(): boolean {
    const killsFrontend = this.where('fault', 'fault', 'kill').some(({ node }) => node.startsWith('front'));
    return killsFrontend || (this.had('drain') && this.had('kill', 'restartRedis', 'crashPrimary'));
  }
}

function append(map, key, value): void {
  if (!map.has(key)) map.set(key, []);
  map.get(key).push(value);
}

function* calls(story: Story) {
  for (const { id, route, player, fails } of story.all('called')) {
    const [answers, failures, runs] = ['answered', 'failed', 'ran'].map((is) => story.where(is, 'id', id));
    if (answers.length > 0 && runs.length === 0) yield `${id} was answered, and never ran`;
    if (failures.some(({ ran }) => ran === 'yes') && runs.length === 0)
      yield `${id} is said to have run, and never did`;
    for (const { ran, error, message } of failures) {
      if (!['yes', 'no', 'maybe'].includes(ran)) yield `${id} failed with ran: ${ran}`;
      if (story.mustNoticeNothing(player) && !(fails && ran === 'yes'))
        yield `${id} failed for no reason: ${error}, ${message}`;
    }
    if (route === 'shop.buy') continue;
    if (runs.length > 1) yield `${id} ran ${runs.length} times`;
    if (failures[0]?.ran === 'no' && runs.length > 0) yield `${id} ran, and is said not to have`;
    if (answers[0] && answers[0].result !== id) yield `${id} got the answer of ${answers[0].result}`;
  }
}

function* notifies(story: Story) {
  for (const { id, player } of story.all('notified')) {
    const runs = story.where('ran', 'id', id).length;
    if (runs > 1 || (runs === 0 && story.mustNoticeNothing(player)))
      yield `the notify ${id} ran ${runs} times`;
  }
}

function* purchases(story: Story) {
  for (const { id, player } of story.where('called', 'route', 'shop.buy')) {
    const [rows, answers, failures] = ['stored', 'answered', 'failed'].map((is) => story.where(is, 'id', id));
    if (rows.length > 1) yield `the purchase ${id} was charged ${rows.length} times`;
    if (answers.some(({ result }) => result !== rows[0]?.receipt))
      yield `the receipt of ${id} is not the stored one`;
    if (rows.length > 0 && answers.length === 0 && failures.every(({ ran }) => ran !== 'maybe'))
      yield `the purchase ${id} was charged, and is said to have failed`;
    const gaveUp = failures.find(
      ({ ran, error }) => ran === 'maybe' && !['CANCELLED', 'TIMEOUT'].includes(error),
    );
    if (gaveUp && story.where('toldOfKick', 'player', player).length === 0)
      yield `the purchase ${id} was left in doubt before its time was up: ${gaveUp.error}, ${gaveUp.message}`;
  }
}

function* publications(story: Story) {
  for (const { player } of story.all('audited')) {
    const highest = new Map();
    const heard = new Set();
    for (const { origin, number } of story.where('heard', 'player', player)) {
      if (number <= (highest.get(origin) ?? 0))
        yield `${player} heard ${origin}:${number} twice or out of order`;
      highest.set(origin, number);
      heard.add(`${origin}:${number}`);
    }
    const last = (is: string) => story.where(is, 'player', player).at(-1)?.at ?? -1;
    // A gap, like a new subscription after a kick, accounts only for what was published before it.
    const owedFrom = Math.max(last('gap'), last('subscribed'));
    for (const { origin, number, at } of story.all('published')) {
      if (at > owedFrom && !heard.has(`${origin}:${number}`) && !story.wasKilled(origin))
        yield `${player} missed ${origin}:${number}, with no gap`;
    }
    if (last('gap') >= 0 && story.all('gapsDue').length === 0 && story.mustNoticeNothing(player))
      yield `${player} had a gap for no reason`;
  }
}

function* chains(story: Story) {
  for (const { id, player } of story.where('called', 'route', 'game.chain')) {
    const steps = story.where('stepped', 'id', id).map(({ step }) => step);
    if (steps.some((step, index) => step <= steps[index - 1]))
      yield `${player} got the steps of ${id} out of order: ${steps}`;
  }
}

function* sessionState(story: Story) {
  for (const { player, message } of story.all('lockedOut')) yield `${player} cannot get back in: ${message}`;
  for (const { session, keys, player } of story.all('audited')) {
    const hears = ({ id }) => story.where('probed', 'id', id).length > 0;
    const done = (is: string) => story.where(is, 'session', session);
    for (const { id } of done('set')) if (!keys.includes(id)) yield `${player} lacks the data that ${id} set`;
    for (const join of done('joined'))
      if (!hears(join)) yield `${player} does not hear the channel of ${join.id}`;
    for (const left of done('left')) if (hears(left)) yield `${player} still hears the channel of ${left.id}`;
  }
}

function* kicks(story: Story) {
  for (const { id, victim } of story.all('kicked')) {
    const [began] = story.where('ran', 'id', id);
    for (const { session } of story.where('audited', 'player', victim))
      if (story.where('opened', 'session', session)[0].at < began.at)
        yield `${victim} outlasted the kick ${id}`;
  }
}

function* hooks(story: Story) {
  for (const { session, player } of story.all('opened').filter(({ player }) => player !== 'operator')) {
    const closes = story.where('closed', 'session', session).length;
    if (closes > 1 || (closes === 0 && !story.mayLoseSessions))
      yield `onClose ran ${closes} times for ${player}`;
  }
  for (const { code } of story.all('exited'))
    if (code !== 0 && !story.had('kill')) yield `a drain ended with ${code}`;
  for (const { node } of story.all('crashed')) yield `${node} crashed by itself`;
}

const CHECKS = [
  calls,
  notifies,
  purchases,
  publications,
  chains,
  sessionState,
  kicks,
  hooks,
  presence,
  ...TABLE_CHECKS,
  queues,
];

/** Returns a sentence for each promise that was broken. */
export function check(events): string[] {
  const story = new Story(events);
  return [...new Set(CHECKS.flatMap((run) => [...run(story)]))];
}
