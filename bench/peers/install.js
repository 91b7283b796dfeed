import { installPackages } from '../../scripts/install.js';

installPackages(process.argv[2] ?? 'bench/peers');
