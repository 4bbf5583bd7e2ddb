module.exports = {
  ...require('../../jest.slow.config.cjs'),
  rootDir: '../..',
  roots: ['<rootDir>/test/releases'],
  globalSetup: '<rootDir>/test/releases/global-setup.ts',
};
