// Installs the packages of each folder named on the command line.
import { install } from './workspace.mjs';

process.argv.slice(2).forEach((folder) => install(folder));
