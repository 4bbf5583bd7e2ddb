import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError, messageOf } from '@waystation/settings';
import type { CheckResult, Secrets } from './check.js';
import { prometheusText, row, summary } from './report.js';
import { runChecks } from './run-checks.js';

const USUAL_INTERVAL_MS = 60_000;

export interface DoctorOptions {
  readonly json?: boolean;
  /** In base64. The doctor's identities derive from it. Default: new ones. */
  readonly secretKey?: string;
  readonly ssbNetworkKey?: Buffer;
  readonly timeout: number;
  readonly every?: number;
  readonly metricsHost: string;
  readonly metricsPort?: number;
}

export async function doctor(url: string, flags: DoctorOptions): Promise<never> {
  const seed = flags.secretKey ? Buffer.from(flags.secretKey, 'base64') : randomBytes(32);
  const secrets: Secrets = (purpose) =>
    createHmac('sha256', seed).update(`waystation doctor ${purpose}`).digest();
  let results: CheckResult[] = [];
  const everyMs = flags.every ?? (flags.metricsPort === undefined ? undefined : USUAL_INTERVAL_MS);
  if (everyMs) for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(0));
  if (flags.metricsPort !== undefined) {
    await serveMetrics(flags.metricsHost, flags.metricsPort, () => results);
  }

  for (;;) {
    const round: CheckResult[] = [];
    for await (const result of runChecks(
      url,
      { secrets, ssbNetworkKey: flags.ssbNetworkKey },
      flags.timeout,
    )) {
      round.push(result);
      if (!flags.json) console.log(row(result));
    }
    results = round;
    const ok = results.every((result) => result.ok);
    const text = flags.json ? JSON.stringify({ ok, checks: results }) : summary(results);
    await new Promise((resolve) => process.stdout.write(`${text}\n`, resolve));
    if (!everyMs) process.exit(ok ? 0 : 1);
    await sleep(everyMs);
  }
}

async function serveMetrics(host: string, port: number, latest: () => CheckResult[]): Promise<void> {
  const server = createServer(({ url }, response) => {
    if (url === '/metrics') {
      response.writeHead(200, { 'Content-Type': 'text/plain; version=0.0.4' }).end(prometheusText(latest()));
    } else response.writeHead(404).end();
  });
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw new OperatorError(`Cannot open --metrics-port: ${messageOf(error)}`);
  });
  console.error(`Metrics are on port ${(server.address() as AddressInfo).port}, at /metrics.`);
}
