import { WELL_KNOWN_PATH, fetchWellKnown } from '@waystation/net/well-known';
import {
  type Check,
  type CheckResult,
  type DoctorIdentity,
  type ProtocolChecks,
  failing,
  runCheck,
} from './check.js';
import { v1Checks, v2Checks } from './checks/dht-seed.js';
import { pubChecks, roomChecks, webChecks } from './checks/scuttlebutt.js';
import { telehashChecks } from './checks/telehash.js';
import { zaxChecks } from './checks/zax.js';

/** By key of the well-known document. */
const CHECKS_BY_PROTOCOL = new Map<string, ProtocolChecks>([
  ['zax', zaxChecks],
  ['telehash', telehashChecks],
  ['ssbRoom', roomChecks],
  ['ssbWeb', webChecks],
  ['ssbPub', pubChecks],
  ['telehashV1', v1Checks],
  ['telehashV2', v2Checks],
]);

/** Runs one check at a time, so that none disturbs another's timing. */
export async function* runChecks(
  url: string,
  caller: DoctorIdentity,
  limitMs: number,
): AsyncGenerator<CheckResult> {
  let document: Record<string, unknown> = {};
  const target = url + WELL_KNOWN_PATH;
  const run = async (signal: AbortSignal): Promise<void> => {
    document = await fetchWellKnown(url, signal);
  };
  const remedy = "Give the URL of a running relay's Zax, telehash HTTP or admin port.";
  yield await runCheck({ name: 'document', target, remedy, run }, limitMs);
  for (const [protocol, entry] of Object.entries(document)) {
    for (const check of checksFor(protocol, entry, caller)) {
      if (check.offered?.() ?? true) yield await runCheck(check, limitMs);
    }
  }
}

function checksFor(protocol: string, entry: unknown, caller: DoctorIdentity): Check[] {
  const checksOf = CHECKS_BY_PROTOCOL.get(protocol);
  const remedy = "Use the doctor of the relay's own version.";
  try {
    return checksOf?.(entry, caller) ?? [failing('unknown', protocol, 'unknown protocol', remedy)];
  } catch {
    return [failing('unknown', protocol, 'its entry in the document is misshapen', remedy)];
  }
}
