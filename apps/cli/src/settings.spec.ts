import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError, settingsReference } from '@waystation/settings';
import fc from 'fast-check';
import { temporaryFolder } from '../../../test/support/cleanup';
import { ALL_SETTINGS, SETTING_GROUPS, readSettings } from './settings.js';

function configWith(contents) {
  const config = join(temporaryFolder(), 'waystation.yaml');
  writeFileSync(config, contents);
  return config;
}

test('the defaults are the documented ones', () => {
  expect(readSettings({}, {})).toMatchObject({
    roles: ['gateway', 'router', 'box-cache', 'zax-relay'],
    host: ['127.0.0.1'],
    publicHost: '127.0.0.1',
    zaxPort: 8080,
    adminPort: 9464,
    redis: undefined,
    rateLimits: true,
    dataDir: expect.stringContaining('waystation'),
  });
});

test('a flag beats a variable, which beats the file', () => {
  const config = configWith('zax-port: 1\nadmin-port: 1\ntelehash-port: 1\n');
  const environment = {
    WAYSTATION_CONFIG: config,
    WAYSTATION_ZAX_PORT: '2',
    WAYSTATION_ADMIN_PORT: '2',
    WAYSTATION_TELEHASH_PORT: '',
  };
  expect(readSettings({ zaxPort: '3' }, environment)).toMatchObject({
    zaxPort: 3,
    adminPort: 2,
    telehashPort: 1,
  });
});

const CLEAN =
  '# A comment\nhost: [127.0.0.1, "::1"]\nzax-session-ttl: 1.5m\ncapacity: 2 MiB\nrate-limits: off\n';
test.each([
  ['as it is', CLEAN],
  ['with a byte-order mark and CRLF', `\ufeff${CLEAN.replaceAll('\n', '  \r\n')}`],
  ['in UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['in big-endian UTF-16 with no mark', Buffer.from(CLEAN, 'utf16le').swap16()],
  ['with other spellings', 'HOST: 127.0.0.1, [::1]\nzaxSessionTtl: 90s\ncapacity: 2Mi\nrate_limits: False\n'],
])('a file means the same %s', (_, contents) => {
  const expected = {
    host: ['127.0.0.1', '::1'],
    zaxSessionTtl: 90_000,
    capacity: 2 ** 21,
    rateLimits: false,
  };
  expect(readSettings({ config: configWith(contents) }, {})).toMatchObject(expected);
});

test.each([
  ['zax-prot: 1', /Unknown key "zax-prot" in .*waystation.yaml/],
  ['zax-port: 70000', /"zax-port" in .* must be a whole number from 0 to 65535, not "70000"/],
  ['zax-session-ttl: 20', /must be a time with a unit/],
  ['roles: [gateway, mailman]', /must be one of gateway, router/],
  ['zax-port: 1\nzax_port: 2', /set twice/],
  ['zax-port:\n  a: b', /single value or a list/],
  ['zax-port=1', /must hold lines of the form/],
  ['host: [', /Cannot read --config/],
  ['redis-min-replicas: 1', /needs --redis/],
])('%j is refused with its cause', (contents, message) => {
  expect(() => readSettings({ config: configWith(contents) }, {})).toThrow(message);
});

test('a bad Redis URL is not repeated, since it may hold a password', () => {
  expect(() => readSettings({ redis: 'http://:hunter2@cache' }, {})).toThrow(
    /^--redis must be (?!.*hunter2)/,
  );
});

test('any text for any setting is either taken or refused as wrong usage', () => {
  const keys = ALL_SETTINGS.map(({ key }) => key).filter((key) => key !== 'config');
  const outcome = (key, text) => {
    try {
      return !Number.isNaN(readSettings({ [key]: text }, {})[key]);
    } catch (error) {
      return error instanceof UsageError;
    }
  };
  const text = fc.oneof(fc.string(), fc.stringMatching(/^\d{1,20}\.?\d?\s?(ms|s|d|%|KiB|constructor)?$/));
  fc.assert(fc.property(fc.constantFrom(...keys), text, outcome), { seed: 1, numRuns: 500 });
});

test('docs/settings.md is up to date (npm run docs:settings)', () => {
  expect(readFileSync(join(__dirname, '../../../docs/settings.md'), 'utf8')).toBe(
    settingsReference(SETTING_GROUPS),
  );
});
