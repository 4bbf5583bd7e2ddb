import { Controller, Get, Res } from '@nestjs/common';
import { ListenerDirectory } from '@waystation/net';
import { WELL_KNOWN_PATH } from '@waystation/net/well-known';
import { Health, Metrics, type Readiness, isReady } from '@waystation/observe';

/** The part of Fastify's reply that these routes use. */
interface Reply {
  headers(values: Record<string, string>): unknown;
  status(code: number): unknown;
  type(contentType: string): unknown;
}

@Controller()
export class AdminController {
  constructor(
    private readonly health: Health,
    private readonly metrics: Metrics,
    private readonly directory: ListenerDirectory,
  ) {}

  @Get('/healthz')
  alive(): object {
    return { status: 'alive' };
  }

  @Get('/readyz')
  ready(@Res({ passthrough: true }) reply: Reply): Readiness {
    const readiness = this.health.readiness();
    reply.status(isReady(readiness) ? 200 : 503);
    return readiness;
  }

  @Get('/metrics')
  scrape(@Res({ passthrough: true }) reply: Reply): Promise<string> {
    reply.type(this.metrics.contentType);
    return this.metrics.render();
  }

  @Get(WELL_KNOWN_PATH)
  wellKnown(@Res({ passthrough: true }) reply: Reply): object {
    reply.headers(this.directory.headers);
    return this.directory.document;
  }
}
