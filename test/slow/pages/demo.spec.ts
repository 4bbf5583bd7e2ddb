import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { TestBrowser } from '../../support/browser';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { TestRelay, startReplicas, waystation } from '../../support/relay';
import { eventuallyPasses } from '../../support/wait';

let browser;
beforeAll(async () => {
  browser = await TestBrowser.start();
});

async function visit(url) {
  const visitor = await browser.open(url);
  await visitor.page.getByRole('button', { name: 'Make an identity' }).click();
  await visitor.page.getByText('Live', { exact: true }).waitFor();
  return visitor;
}

async function say(page, text) {
  await page.getByRole('textbox', { name: 'Message' }).fill(text);
  await page.getByRole('button', { name: 'Send', exact: true }).click();
}

const sees = (page, text) => page.getByRole('log').getByText(text, { exact: true }).waitFor();

test('two pages exchange messages and a file through two replicas', async () => {
  const redis = await TestRedis.start();
  const [one, two] = await startReplicas(redis.url, [{}, {}], { roles: 'zax-relay' });
  const ann = await visit(one.zaxUrl);
  const link = await ann.page.getByRole('textbox', { name: 'Your link' }).inputValue();
  const bob = await visit(link.replace(one.zaxUrl, two.zaxUrl));

  const markup = '<img src=x onerror="alert(1)"> & <b>héllo</b> 🌍';
  await say(bob.page, markup);
  await sees(ann.page, markup);
  expect(await ann.page.getByRole('log').locator('img, b').count()).toBe(0);
  await say(ann.page, 'Got it');
  await sees(bob.page, 'Got it');

  const file = { name: 'photo.jpg', mimeType: 'image/jpeg', buffer: randomBytes(1_200_000) };
  const [chooser] = await Promise.all([
    ann.page.waitForEvent('filechooser'),
    ann.page.getByRole('button', { name: 'Send a file' }).click(),
  ]);
  await chooser.setFiles(file);
  const [download] = await Promise.all([
    bob.page.waitForEvent('download'),
    bob.page.getByRole('button', { name: file.name }).click(),
  ]);
  expect(download.suggestedFilename()).toBe(file.name);
  expect(readFileSync(await download.path()).equals(file.buffer)).toBe(true);

  await ann.page.reload();
  await say(bob.page, 'Still there?');
  for (const text of [markup, 'Got it', 'Still there?']) await sees(ann.page, text);
  expect([...ann.problems, ...bob.problems]).toEqual([]);
});

test('two tabs each show every text once, and a text typed offline is sent after a reload', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const ann = await visit(relay.zaxUrl);
  const bob = await visit(await ann.page.getByRole('textbox', { name: 'Your link' }).inputValue());
  await say(bob.page, 'First');
  await sees(ann.page, 'First');
  const otherTab = await ann.page.context().newPage();
  await otherTab.goto(relay.zaxUrl);
  const texts = ['First', 'One', 'Two', 'Three', 'Four'];
  for (const text of texts.slice(1)) await say(bob.page, text);
  const textsOn = (page) => page.getByRole('log').locator('p').allInnerTexts();
  for (const page of [ann.page, otherTab]) {
    await eventuallyPasses(async () => expect(await textsOn(page)).toEqual(texts));
  }

  const stateOf = (text, state) => bob.page.locator('.bubble', { hasText: text }).getByText(state).waitFor();
  await bob.page.route('**/command', (route) => route.abort());
  await say(bob.page, 'Typed offline');
  await stateOf('Typed offline', 'Queued');
  await bob.page.reload();
  await stateOf('Typed offline', 'Queued');
  await bob.page.unroute('**/command');
  await stateOf('Typed offline', 'Taken');
  expect(await textsOn(otherTab)).toEqual([...texts, 'Typed offline']);
});

test('a terminal writes to the link of a page, which opens the mail once it has the key, and answers', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const { page } = await visit(relay.zaxUrl);
  const link = await page.getByRole('textbox', { name: 'Your link' }).inputValue();
  const key = ['--key', join(temporaryFolder(), 'key.json')];
  const [publicKey] = await waystation(['keygen', ...key]).waitFor(/^\S{43}=$/m);
  const flags = [...key, '--relay', relay.zaxUrl];
  expect(await waystation(['send', ...flags, '--to', link, 'From a terminal']).exited).toBe(0);

  await page.getByLabel('Their link or public key').fill(publicKey);
  await page.getByRole('button', { name: 'Add' }).click();
  await sees(page, 'From a terminal');
  await say(page, 'From a page');
  const following = waystation(['receive', ...flags, '--from', link, '--follow']);
  await following.waitFor(/From a page/);
  expect(following.stdout).toBe('From a page\n');
});

test('the page explains a wrong key, and forgets an identity when asked', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const { page, problems } = await visit(relay.zaxUrl);
  await page.getByLabel('Their link or public key').fill('abcd');
  await page.getByRole('button', { name: 'Add' }).click();
  expect(await page.getByRole('alert').innerText()).toContain('43 characters');

  page.on('dialog', (dialog) => dialog.accept());
  await page.getByRole('button', { name: 'Forget this identity' }).click();
  await page.getByRole('button', { name: 'Make an identity' }).waitFor();
  expect(await page.evaluate(() => localStorage.length)).toBe(0);
  expect(problems).toEqual([]);
});
