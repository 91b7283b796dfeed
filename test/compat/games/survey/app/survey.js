const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { name: framework } = require('../config/framework.json');

const ITSELF = '(itself)';
/** Node's own fields of an emitter, and the language's. */
const NOT_THEIRS = ['_events', '_eventsCount', '_maxListeners', 'super_', 'constructor', '__esModule'];

const isPinus = framework === 'pinus';
const exported = require(framework);
const { app } = isPinus ? exported.pinus : exported;

/** Reading any of these may throw. */
function subjectsOf(session, files) {
  const logging = require(`${framework}-logger`);
  const subjects = {
    app: () => app,
    session: () => session,
    channel: () => app.get('channelService').createChannel('survey'),
    'app.settings': () => app.settings,
    'app.components': () => app.components,
  };
  for (const name of Object.keys(app.components)) subjects[name] = () => app.components[name];
  for (const type of ['front', 'back']) {
    for (const service of Object.keys(app.sysrpc[type]))
      subjects[`sysrpc.${type}.${service}`] = () => app.sysrpc[type][service];
  }
  if (!app.isFrontend()) return subjects;
  const main = isPinus ? exported.pinus : exported;
  Object.assign(subjects, {
    exports: () => exported,
    ...(isPinus && { pinus: () => main }),
    logging: () => logging,
    logger: () => logging.getLogger('survey'),
    sessionService: () => app.sessionService.service,
    connectionService: () => app.components.__connection__.service,
    'session.__session__': () => session.__session__,
    socket: () => session.__session__.__socket__,
    server: () => app.components.__server__.server,
  });
  for (const name of ['events', 'components', 'filters', 'rpcFilters', 'connectors', 'pushSchedulers'])
    subjects[name] = () => main[name];
  for (const file of files) subjects[file] = () => require(`${framework}/${isPinus ? 'dist/' : ''}${file}`);
  return subjects;
}

function namesOf(subject) {
  const names = new Set();
  const ends = [null, Object.prototype, Function.prototype];
  for (let level = subject; !ends.includes(level); level = Object.getPrototypeOf(level))
    for (const name of Object.getOwnPropertyNames(level)) names.add(name);
  const ofLanguage =
    typeof subject === 'function' ? ['length', 'name', 'prototype', 'arguments', 'caller'] : [];
  return [...names].filter((name) => ![...ofLanguage, ...NOT_THEIRS].includes(name));
}

/** What a game finds under one name, and what happens when it uses a stand-in. Constants are given whole. */
function look(read, name) {
  try {
    const value = name === ITSELF ? read() : read()[name];
    const found = { type: value === null ? 'null' : typeof value };
    if (/^[A-Z_]+$|^(AppEvents|LoaderPathType)$/.test(name) && found.type !== 'function') found.value = value;
    if (found.type === 'function' && value.part) value();
    if (found.type === 'object') void value.anyMember;
    return found;
  } catch (error) {
    return { error: error.message };
  }
}

/** Writes down all that it finds. If `wanted.json` has the findings of another run, it looks for those names. */
function survey({ files }, session) {
  const wanted = require('../config/wanted.json')[app.serverType];
  const subjects = subjectsOf(session, files);
  const found = {};
  for (const subject of Object.keys(wanted ?? subjects)) {
    const read = subjects[subject] ?? (() => undefined);
    const names = wanted ? Object.keys(wanted[subject]) : [ITSELF, ...namesOf(read() ?? {})];
    found[subject] = Object.fromEntries(names.map((name) => [name, look(read, name)]));
  }
  writeFileSync(join(app.getBase(), `${app.serverType}.json`), JSON.stringify(found));
  return { code: 200 };
}

module.exports = isPinus
  ? { default: () => ({ survey: async (msg, session) => survey(msg, session) }) }
  : () => ({ survey: (msg, session, next) => next(null, survey(msg, session)) });
