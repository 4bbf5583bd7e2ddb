const { readFileSync } = require('node:fs');

const swcrc = JSON.parse(readFileSync(`${__dirname}/.swcrc`, 'utf8'));

// On Node 20 jest cannot require an ES module, so these are compiled like our own code.
const esmOnly = [
  '@noble',
  '@scure',
  'cborg',
  'env-paths',
  'jose',
  'is-safe-filename',
  'p-limit',
  'p-timeout',
  'yocto-queue',
];

module.exports = {
  roots: ['<rootDir>/apps', '<rootDir>/libs', '<rootDir>/test'],
  testMatch: ['**/*.spec.ts'],
  testPathIgnorePatterns: ['/node_modules/', '<rootDir>/test/slow/', '<rootDir>/test/releases/'],
  modulePathIgnorePatterns: ['<rootDir>/test/peers/.*/node_modules/.*/package.json'],
  transform: { '\\.[tj]s$': ['@swc/jest', { ...swcrc, swcrc: false, module: { type: 'commonjs' } }] },
  transformIgnorePatterns: [`/node_modules/(?!(${esmOnly.join('|')})/)`],
  moduleNameMapper: { '^cborg$': '<rootDir>/node_modules/cborg/cborg.js', '^(\\.{1,2}/.*)\\.js$': '$1' },
  globalSetup: '<rootDir>/test/support/global-setup.ts',
  testEnvironment: '<rootDir>/test/support/environment.cjs',
  // Globals are slow to reach from jest's sandbox, and cryptography in JavaScript uses these in its inner loops.
  sandboxInjectedGlobals: ['Math', 'Float64Array', 'Uint8Array'],
  testTimeout: 60_000,
  // Most tests wait on sockets and child processes, so three workers pay even on two cores.
  maxWorkers: Math.min(4, Math.max(3, require('node:os').availableParallelism())),
};
