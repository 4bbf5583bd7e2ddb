import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { onCleanup } from './cleanup';

/** Chromium calls its maker at every start unless told not to. */
const OFFLINE_FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
];
const PHONE = { viewport: { width: 390, height: 844 }, deviceScaleFactor: 2, isMobile: true, hasTouch: true };

function findChromium() {
  const found = (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
    .find((path) => existsSync(path));
  if (!found) throw new Error('This test needs chromium on PATH. On Debian: apt-get install chromium');
  return found;
}

/** Headless Chromium, closed at clean-up. */
export class TestBrowser {
  static async start() {
    const browser = await chromium.launch({ executablePath: findChromium(), args: OFFLINE_FLAGS });
    onCleanup(() => browser.close());
    return new TestBrowser(browser);
  }

  constructor(private readonly browser) {}

  /**
   * Opens a page on a phone of its own, which shares no storage with the others. `problems` collects uncaught
   * errors, breaches of the content security policy, and requests to other origins.
   */
  async open(url: string, options = {}) {
    const context = await this.browser.newContext({ ...PHONE, ...options });
    onCleanup(() => context.close());
    const page = await context.newPage();
    const problems = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on(
      'console',
      (line) => /Content.Security.Policy|Trusted/i.test(line.text()) && problems.push(line.text()),
    );
    page.on('request', (request) => {
      if (new URL(request.url()).origin !== new URL(url).origin) problems.push(`Requested ${request.url()}`);
    });
    const response = await page.goto(url);
    return { page, problems, headers: response.headers() };
  }
}
