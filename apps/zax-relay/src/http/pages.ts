import type { OutgoingHttpHeaders } from 'node:http';
import { Injectable } from '@nestjs/common';
import { INFO_PATH } from '@waystation/zax';
import { Info } from './info.js';

export interface ServedPage {
  readonly headers: OutgoingHttpHeaders;
  readonly body: string | Buffer;
}

const LIVE_JSON = {
  'Content-Type': 'application/json',
  'Cache-Control': 'no-store',
  'Access-Control-Allow-Origin': '*',
};

/** What the Zax port answers to GET, by path without a trailing slash: the root is ''. */
@Injectable()
export class Pages {
  readonly pages = new Map<string, () => ServedPage>();

  constructor(info: Info) {
    this.pages.set(INFO_PATH, () => ({ headers: LIVE_JSON, body: JSON.stringify(info.describe()) }));
  }
}
