import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../support/cleanup';
import { Declarations } from './declarations';

const LIBRARY = `
import { EventEmitter } from 'node:events';
interface Retry { limit?: number; mode: 'fast' | 'slow' }
export interface Options { retry?: Retry; accept?: (peer: { id: string }) => boolean }
interface Route { hops: { port: number }[] }
export type Mail = { kind: 'text'; text: string } | { kind: 'file'; size: number };
declare class Link { #private; private secret; route(): Promise<Route>; next: Link; close(): void }
export declare class Mesh extends EventEmitter<{ link: [link: Link]; lost: [] }> {
  #private;
  constructor(options?: Options);
  link(target: string | Buffer, ms?: number): Link;
  drop(link: Link): void;
  receive(): AsyncIterable<Mail>;
}
export declare function run<N extends { tick(): void }>(node: N): N;
export interface Unused { name: string }
export {};`;

const BREAKING = [
  ['close(): void', '', '.close is gone'],
  ['close(): void', 'private close', '.close is gone'],
  ['limit?: number;', '', 'Options.retry.limit is gone'],
  ['limit?: number', 'limit: number', 'Options.retry.limit is now required'],
  ['limit?: number', 'limit?: number; delay: number', 'Options.retry.delay is new and required'],
  [`'fast' | 'slow'`, `'fast'`, 'Options.retry.mode can no longer be "slow"'],
  ['string | Buffer', 'string', 'link(target) can no longer be Buffer'],
  ['ms?: number', 'ms: number', 'link(ms) is now required'],
  [', ms?: number', '', 'link(ms) is gone'],
  ['port: number', 'port: number | null', '.route().hops[].port can now be null'],
  ['port: number', 'port?: number', '.route().hops[].port is now optional'],
  ['{ port: number }[]', 'readonly { port: number }[]', '.route().hops was'],
  ['{ id: string }', '{}', 'Options.accept(peer).id is gone'],
  ['=> boolean', '=> true', 'Options.accept() can no longer be false'],
  ['; lost: []', '', '<EventEmitter>.lost is gone'],
  ['[link: Link]', '[]', '<EventEmitter>.link was'],
  ['size: number', 'size: string', 'Mail.size was number, and is now string'],
  [` | { kind: 'file'; size: number }`, '', 'Mail can no longer be { kind: "file"'],
  ['tick(): void', 'tick(): void; stop(): void', 'run(node).stop is new and required'],
  ['constructor(', 'private constructor(', 'Mesh can no longer be called'],
  ['export interface Options', 'interface Options', 'Options is no longer among the exported types'],
  [
    'export declare class Mesh',
    'export type { Mesh }; declare class Mesh',
    'Mesh is no longer among the exported values',
  ],
  ['name: string', '', 'Unused.name is gone'],
];

const HARMLESS = [
  ['Link', 'Connection'],
  ['Retry', 'RetryPolicy'],
  ['private secret', 'private renamed'],
  ['close(): void', 'close(): void; pause(): void'],
  ['close(): void', 'close(force?: boolean): boolean'],
  ['limit?: number', 'limit?: number; delay?: number'],
  [`'fast' | 'slow'`, `'fast' | 'slow' | 'off'`],
  ['string | Buffer', 'string | Uint8Array'],
  ['port: number', 'port: number; ip: string'],
  ['size: number', 'size: number; name: string'],
  ['{ id: string })', '{ id: string; ip: string }, since: number)'],
  ['lost: []', 'lost: [why: string]; found: []'],
];

let declarations, releasedFile;
const changedFiles = new Map();

beforeAll(() => {
  const folder = temporaryFolder();
  releasedFile = join(folder, 'released.d.ts');
  writeFileSync(releasedFile, LIBRARY);
  for (const [i, [from, to]] of [...BREAKING, ...HARMLESS].entries()) {
    expect(LIBRARY).toContain(from);
    const file = join(folder, `changed-${i}.d.ts`);
    writeFileSync(file, LIBRARY.replaceAll(from, to));
    changedFiles.set(from + to, file);
  }
  declarations = new Declarations([releasedFile, ...changedFiles.values()]);
  expect(declarations.errors()).toEqual([]);
});

test.each(BREAKING)('changing "%s" to "%s" is reported as "%s"', (from, to, report) => {
  expect(declarations.breaks(releasedFile, changedFiles.get(from + to)).join('\n')).toContain(report);
});

test.each(HARMLESS)('changing "%s" to "%s" breaks nothing', (from, to) => {
  expect(declarations.breaks(releasedFile, changedFiles.get(from + to))).toEqual([]);
});
