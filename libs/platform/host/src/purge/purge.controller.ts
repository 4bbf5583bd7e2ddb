import { Readable } from 'node:stream';
import {
  BadRequestException,
  Body,
  ConflictException,
  Controller,
  HttpCode,
  Inject,
  Post,
  StreamableFile,
  UseGuards,
} from '@nestjs/common';
import { AdminGuard, ENTRY_FORMS, clientsNamedBy, parseEntry } from '@waystation/access';
import { ClusterSecret } from '@waystation/crypto';
import { Engine, EngineUnavailableError } from '@waystation/engine';
import { Log } from '@waystation/observe';
import {
  MeteredMailboxes,
  NOT_MARKING,
  type PurgeTarget,
  SEEN_DAYS,
  SeenRecipients,
  purge,
} from '@waystation/storage';
import { z } from 'zod';
import { KNOWN_ROLES, type Role } from '../role.js';
import type { PurgeReport } from './report.js';

const REPORT_INTERVAL_MS = 250;

const count = z.boolean().default(false);
const request = z.union([
  z.strictObject({ from: z.string(), count }),
  z.strictObject({ to: z.string(), count }),
  z.strictObject({ unknownRecipients: z.literal(true), count }),
]);

/** Frees mail, or with `count` only counts it. It answers in lines of JSON, and stops if the caller goes away. */
@Controller('/purge')
@UseGuards(AdminGuard)
export class PurgeController {
  constructor(
    @Inject(KNOWN_ROLES) private readonly roles: readonly Role[],
    private readonly engine: Engine,
    private readonly secret: ClusterSecret,
    private readonly metered: MeteredMailboxes,
    private readonly seenRecipients: SeenRecipients,
    private readonly log: Log,
  ) {}

  @Post()
  @HttpCode(200)
  purge(@Body() body: unknown): StreamableFile {
    const { data } = request.safeParse(body);
    if (!data) {
      throw new BadRequestException(
        'The body must be JSON with one of "from", "to" and "unknownRecipients".',
      );
    }
    const lines = Readable.from(this.#reports(this.#targetOf(data), data.count ? 'count' : 'free'));
    return new StreamableFile(
      lines.map((report) => `${JSON.stringify(report)}\n`),
      { type: 'application/x-ndjson' },
    );
  }

  #targetOf(data: z.infer<typeof request>): PurgeTarget {
    if ('from' in data) return { kind: 'from', clients: clientsOf(data.from) };
    if ('to' in data) return { kind: 'to', clients: clientsOf(data.to) };
    const allMark = this.seenRecipients.isOn && this.engine.roster.members(NOT_MARKING).length === 0;
    if (allMark) return { kind: 'unknownRecipients' };
    throw new ConflictException(
      'A replica of this relay runs with --rate-limits off, so it marks nobody as seen, and --unknown-recipients would take all mail.',
    );
  }

  async *#reports(target: PurgeTarget, action: 'count' | 'free'): AsyncIterable<PurgeReport> {
    const { engine, secret, metered, seenRecipients } = this;
    let report: PurgeReport = { scanned: 0, unrecognised: 0, messages: 0, files: 0, bytes: 0, warnings: [] };
    try {
      const warnings = target.kind === 'unknownRecipients' ? await this.#markWarnings() : [];
      report = { ...report, warnings };
      yield report;
      const selectors = [];
      for (const role of this.roles) {
        const selectorFor = await role.loadMailSelector?.();
        if (selectorFor) {
          selectors.push(
            await selectorFor(target, { engine, secret, seenRecipients, accounts: metered.accounts }),
          );
        }
      }
      let reportedAt = performance.now();
      for await (const progress of purge({ engine, secret }, metered, selectors, action)) {
        report = { ...progress, warnings };
        if (performance.now() - reportedAt < REPORT_INTERVAL_MS) continue;
        reportedAt = performance.now();
        yield report;
      }
      yield { ...report, done: true };
    } catch (error) {
      // The caller has gone.
      if (error instanceof Error && error.name === 'AbortError') return;
      const isRoutine = error instanceof EngineUnavailableError;
      if (!isRoutine) this.log.fault('host', 'A purge failed.', error);
      yield {
        ...report,
        error: isRoutine ? 'The store is unavailable.' : "The purge failed. See the relay's log.",
      };
    } finally {
      const { messages, files, bytes } = report;
      if (action === 'free') this.log.info('Purged mail.', { by: target.kind, messages, files, bytes });
    }
  }

  async #markWarnings(): Promise<string[]> {
    const days = await this.seenRecipients.daysKept();
    const warnings: string[] = [];
    if (days < SEEN_DAYS) {
      warnings.push(
        `This store has noted who logs in for under ${SEEN_DAYS} days (${days} so far). A real user who has not come since then counts as unknown.`,
      );
    }
    if (await this.seenRecipients.hasGaps()) {
      warnings.push(
        `In the last ${SEEN_DAYS} days there was no room to note some logins. Those users may count as unknown.`,
      );
    }
    return warnings;
  }
}

function clientsOf(text: string): string[] {
  const entry = parseEntry(text);
  if (!entry) throw new BadRequestException(`The client must be ${ENTRY_FORMS}.`);
  return clientsNamedBy(entry);
}
