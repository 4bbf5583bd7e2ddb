// Brings a checkout up to date: installs if the lock file changed, and builds if the source did.
import { ROOT, install, run } from './workspace.mjs';

install(ROOT);
run(process.execPath, ['node_modules/.bin/nx', 'run', '@waystation/cli:build', '--output-style=static']);
