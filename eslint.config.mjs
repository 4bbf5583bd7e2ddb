import { builtinModules } from 'node:module';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

const TESTS = ['**/*.spec.ts', '**/*.fixture.ts', 'test/**'];
const APPS = ['cli', 'gateway', 'router', 'box-cache', 'zax-relay', 'demo', 'status'];

const ban = (message, ...names) => ({ message, regex: `^(${names.join('|')})(/|$)` });
const noApps = ban('Only apps/cli may import an app.', ...APPS.map((app) => `@waystation/${app}`));
const noRedis = ban('Only libs/engine talks to a store.', 'ioredis', 'bullmq', 'lmdb');
const noPromClient = ban('Use Metrics from libs/service.', 'prom-client');
const noService = ban(
  'Protocol libraries know nothing of Nest, the engine or metrics.',
  '@nestjs',
  '@waystation/engine',
  '@waystation/service',
);
const noNode = ban(
  'This library also runs in browsers and React Native.',
  'node:.*',
  'sodium-native',
  'ws',
  '@waystation/crypto',
  ...builtinModules,
);
const noReachingIn = { message: 'Import another project by its package name.', regex: '^\\.\\./.*/src/' };

const boundary = (files, ...patterns) => ({
  files,
  ignores: TESTS,
  rules: { 'no-restricted-imports': ['error', { patterns: [noReachingIn, ...patterns] }] },
});

export default defineConfig(
  globalIgnores(['dist', '.nx', '.cache', 'coverage']),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['apps/**/*.ts', 'libs/**/*.ts'],
    ignores: TESTS,
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  {
    files: ['**/*.spec.ts', '**/*.fixture.ts', 'test/**/*.ts'],
    extends: [ts.configs.recommended],
    languageOptions: { globals: globals.jest },
  },
  // A later entry replaces an earlier one for the files that it names.
  boundary(['apps/**', 'libs/**'], noApps, noRedis, noPromClient),
  boundary(['apps/cli/**'], noRedis, noPromClient),
  boundary(['libs/service/**'], noApps, noRedis),
  boundary(['libs/engine/**'], noApps, noPromClient),
  boundary(
    ['libs/{crypto,scuttlebutt,telehash,telehash-legacy}/**'],
    noApps,
    noRedis,
    noPromClient,
    noService,
  ),
  boundary(['libs/{zax,client}/**'], noApps, noRedis, noPromClient, noService, noNode),
);
