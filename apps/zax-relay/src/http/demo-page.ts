import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { isLoopback } from '@waystation/net';
import { readPageFile } from '@waystation/pages';
import { SETTINGS } from '@waystation/settings';
import type { ZaxSettings } from '../settings.js';
import { Pages } from './pages.js';

const FILES = [
  // A path is looked up without its last slash.
  { path: '', file: 'index.html' },
  { path: '/demo/main.js', file: 'main.js' },
  { path: '/demo/style.css', file: 'style.css' },
  { path: '/demo/icon.svg', file: 'icon.svg' },
];

/** Serves apps/demo. Whoever serves it could take its users' keys, so a public relay must ask for it. */
@Injectable()
export class DemoPage implements OnModuleInit {
  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly pages: Pages,
  ) {}

  async onModuleInit(): Promise<void> {
    const { demoPage, host, publicHost, zaxUrl } = this.settings;
    if (!(demoPage ?? (!zaxUrl && [...host, publicHost].every(isLoopback)))) return;
    for (const { path, file } of FILES) {
      const page = await readPageFile(`demo/${file}`);
      this.pages.pages.set(path, () => page);
    }
  }
}
