const LIBRARIES = { socket: 'lua-socket', ssl: 'lua-sec', zlib: 'lua-zlib', busted: 'lua-busted' };
const INTERPRETERS = ['lua5.1', 'lua5.2', 'lua5.3', 'lua5.4', 'luajit'];

export const LUA_FOLDERS = [
  'sdk-lua',
  'examples/love',
  'examples/arena/love',
  'test/arena',
  'test/lua',
  'test/release',
  'bench/lua',
];

const command = (name, ...packages) => ({ probe: `command -v ${name}`, packages });

/** In the form of `NEEDS` in system-packages.js. */
export const LUA_LINT_NEEDS = [command('luacheck', 'lua-check')];

export const LUA_TEST_NEEDS = [
  ...INTERPRETERS.map((lua) => command(lua, lua)),
  ...Object.entries(LIBRARIES).map(([module, name]) => ({
    probe: INTERPRETERS.map((lua) => `${lua} -e 'require("${module}")'`).join(' && '),
    packages: [name],
  })),
  command('luarocks', 'luarocks'),
  // LuaRocks wants the headers even for a rock without C.
  {
    probe: 'test -f "$(luarocks --lua-version=5.1 config variables.LUA_INCDIR)/lua.h"',
    packages: ['liblua5.1-0-dev'],
  },
  { probe: 'test -f /usr/share/i18n/locales/de_DE', packages: ['locales'] },
  command('love', 'love'),
  // Mesa draws for LÖVE where there is no graphics card.
  command('Xvfb', 'xvfb', 'libgl1', 'libgl1-mesa-dri'),
];
