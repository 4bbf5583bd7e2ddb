module.exports = {
  ...require('./jest.config.cjs'),
  roots: ['<rootDir>/test/slow'],
  testPathIgnorePatterns: ['/node_modules/'],
  testTimeout: 300_000,
  // These suites mostly wait, for timers and for failovers.
  maxWorkers: 3,
};
