// Makes a fresh clone runnable: installs the packages and builds, each only when it is out of date.
import { installPackages } from './install.js';
import { run } from './run.js';

installPackages('.');
run(process.execPath, ['scripts/build.js', '--if-stale']);
