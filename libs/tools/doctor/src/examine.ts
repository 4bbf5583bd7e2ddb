import { WELL_KNOWN_PATH } from '@waystation/net/well-known';
import { z } from 'zod';
import { type Check, type Examiner, type Result, type Visitor, failing, perform } from './check.js';
import { v1Checks, v2Checks } from './dht-seed.js';
import { pubChecks, roomChecks, webChecks } from './scuttlebutt.js';
import { telehashChecks } from './telehash.js';
import { zaxChecks } from './zax.js';

/** By key of the well-known document. */
const EXAMINERS = new Map<string, Examiner>([
  ['zax', zaxChecks],
  ['telehash', telehashChecks],
  ['ssbRoom', roomChecks],
  ['ssbWeb', webChecks],
  ['ssbPub', pubChecks],
  ['telehashV1', v1Checks],
  ['telehashV2', v2Checks],
]);

/** Runs one check at a time, so that none disturbs another's timing. */
export async function* examine(url: string, visitor: Visitor, limitMs: number): AsyncGenerator<Result> {
  let document: Record<string, unknown> = {};
  const target = url + WELL_KNOWN_PATH;
  const run = async (signal: AbortSignal): Promise<void> => {
    const response = await fetch(target, { signal });
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    document =
      z.record(z.string(), z.unknown()).safeParse(await response.json().catch(() => undefined)).data ?? {};
    if (Object.keys(document).length === 0) throw new Error('it lists no protocol');
  };
  const mend = "Give the URL of a running relay's Zax, telehash HTTP or admin port.";
  yield await perform({ name: 'document', target, mend, run }, limitMs);
  for (const [protocol, entry] of Object.entries(document)) {
    for (const check of checksFor(protocol, entry, visitor)) {
      if (check.offered?.() ?? true) yield await perform(check, limitMs);
    }
  }
}

function checksFor(protocol: string, entry: unknown, visitor: Visitor): Check[] {
  const examiner = EXAMINERS.get(protocol);
  const mend = "Use the doctor of the relay's own version.";
  try {
    return examiner?.(entry, visitor) ?? [failing('unknown', protocol, 'unknown protocol', mend)];
  } catch {
    return [failing('unknown', protocol, 'its entry in the document is misshapen', mend)];
  }
}
