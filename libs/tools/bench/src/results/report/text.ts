import { printable } from '@waystation/settings';
import type { BenchResult } from '../result.js';
import { conditionsOf, figuresOf, serverTable, warningsOf } from './figures.js';

export function columns(rows: string[][]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const line = (row: string[]): string => row.map((cell, i) => printable(cell).padEnd(width(i))).join('  ');
  return rows.map((row) => `  ${line(row)}`.trimEnd()).join('\n');
}

export function textReport(result: BenchResult, failures: string[]): string {
  return [
    [result.scenario, ...conditionsOf(result)].map(printable).join('\n'),
    columns(figuresOf(result)),
    columns(serverTable(result)),
    [...warningsOf(result), ...failures.map((failure) => `FAILED: ${failure}`)].join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n');
}
