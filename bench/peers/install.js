import { installPackages } from '../../scripts/install.js';

installPackages('bench/peers');
