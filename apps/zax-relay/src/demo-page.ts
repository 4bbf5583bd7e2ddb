import { readFile } from 'node:fs/promises';
import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { SETTINGS, type Settings, isLoopback } from '@waystation/service';
import { Pages } from './pages.js';

const FILES = [
  // A path is looked up without its last slash.
  { path: '', file: 'index.html', type: 'text/html' },
  { path: '/demo/main.js', file: 'main.js', type: 'text/javascript' },
  { path: '/demo/style.css', file: 'style.css', type: 'text/css' },
  { path: '/demo/icon.svg', file: 'icon.svg', type: 'image/svg+xml' },
];

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** Serves apps/demo. Whoever serves it could take its users' keys, so a public relay must ask for it. */
@Injectable()
export class DemoPage implements OnModuleInit {
  constructor(
    @Inject(SETTINGS) private readonly settings: Settings,
    private readonly pages: Pages,
  ) {}

  async onModuleInit(): Promise<void> {
    const { demoPage, host, publicHost, zaxUrl } = this.settings;
    if (!(demoPage ?? (!zaxUrl && [...host, publicHost].every(isLoopback)))) return;
    for (const { path, file, type } of FILES) {
      // This code runs from dist/chunks/.
      const body = await readFile(new URL(`../demo/${file}`, import.meta.url));
      const headers = {
        'Content-Type': `${type}; charset=utf-8`,
        'Content-Length': body.length,
        'Content-Security-Policy': POLICY,
        'X-Content-Type-Options': 'nosniff',
        'Referrer-Policy': 'no-referrer',
        'Cache-Control': 'no-cache',
      };
      this.pages.pages.set(path, () => ({ headers, body }));
    }
  }
}
