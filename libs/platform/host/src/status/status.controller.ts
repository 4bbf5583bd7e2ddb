import { Controller, Get, Header, NotFoundException, Param, Res } from '@nestjs/common';
import { readPageFile } from '@waystation/pages';
import { ClusterStatus } from './cluster-status.js';
import type { StatusView } from './view.js';

const ASSETS = ['main.js', 'style.css', 'icon.svg'];

/** The part of Fastify's reply that these routes use. */
interface Reply {
  headers(headers: object): unknown;
}

/** Serves apps/status. */
@Controller()
export class StatusController {
  constructor(private readonly status: ClusterStatus) {}

  @Get('/')
  page(@Res({ passthrough: true }) reply: Reply): Promise<Buffer> {
    return serve('index.html', reply);
  }

  @Get('/status/:file')
  asset(@Param('file') file: string, @Res({ passthrough: true }) reply: Reply): Promise<Buffer> {
    if (!ASSETS.includes(file)) throw new NotFoundException();
    return serve(file, reply);
  }

  @Get('/status.json')
  @Header('Cache-Control', 'no-store')
  view(): StatusView {
    return this.status.view();
  }
}

async function serve(file: string, reply: Reply): Promise<Buffer> {
  const { headers, body } = await readPageFile(`status/${file}`);
  reply.headers(headers);
  return body;
}
