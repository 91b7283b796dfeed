import { installPackages } from '../../../scripts/install.js';

installPackages('bench/rooms/peers');
