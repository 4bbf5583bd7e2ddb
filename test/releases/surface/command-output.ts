// Uses each command of a build as a script would, and gathers the facts of what it prints.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../support/cleanup';
import { type TestRelay, waystation } from '../../support/relay';
import { freePort } from '../../support/wait';
import type { Build } from '../releases';
import { jsonFacts, metricFacts, parseJsonLines } from './facts';
import { ADMIN_TOKEN, feedIdOf } from './full-relay';
import { outputOf, runCommand, runProgram } from './run';

/** Long enough for a check on a busy machine. */
const CHECK_TIMEOUT = '40s';

export class CommandOutput {
  readonly facts: string[] = [];
  readonly #folder = temporaryFolder();

  constructor(
    private readonly build: Build,
    private readonly relay: TestRelay,
  ) {}

  async useMail() {
    const [senderKey, recipientKey, file, inbox] = ['a.json', 'b.json', 'note.txt', 'inbox'].map((name) =>
      join(this.#folder, name),
    );
    const [sender] = await this.#json('keygen', '--key', senderKey);
    const [recipient] = await this.#json('keygen', '--key', recipientKey);
    writeFileSync(file, 'a file');
    const relay = ['--relay', this.relay.zaxUrl];
    await this.#json(
      'send',
      ...relay,
      '--key',
      senderKey,
      '--to',
      recipient.publicKey,
      '--file',
      file,
      'a text',
    );
    const mail = await this.#json(
      'receive',
      ...relay,
      '--key',
      recipientKey,
      '--from',
      sender.publicKey,
      '--out',
      inbox,
    );
    expect(mail).toMatchObject([{ text: 'a text' }, { name: 'note.txt' }]);
    expect(readFileSync(join(inbox, 'note.txt'), 'utf8')).toBe('a file');
  }

  async useTelehash() {
    const [hostKey, guestKey] = ['host.json', 'guest.json'].map((name) => join(this.#folder, name));
    const [host] = await this.#json('hashname', '--key', hostKey);
    const [guest] = await this.#json('hashname', '--key', guestKey);
    const asHost = ['--relay', this.relay.adminUrl, '--key', hostKey, '--allow', guest.hashname];
    const asGuest = ['--relay', this.relay.adminUrl, '--key', guestKey];

    const listener = this.#start('listen', ...asHost);
    listener.process.stdin.end();
    await listener.waitFor(new RegExp(host.hashname));
    const caller = this.#start('connect', ...asGuest, host.hashname);
    caller.process.stdin.end('a stream');
    await outputOf(caller, 'connect');
    expect(await outputOf(listener, 'listen')).toBe('a stream');

    const leader = this.#start('chat', ...asHost, '--json');
    const [address] = await leader.waitFor(/\w{52}\/\w+(?=\s)/);
    const follower = this.#start('chat', ...asGuest, address);
    follower.process.stdin.end('a line\n');
    await outputOf(follower, 'chat');
    const [line] = await leader.waitFor(/^\{.*\n/m);
    this.facts.push(...jsonFacts('waystation chat --json', JSON.parse(line)));
    await leader.stop();
  }

  async useAccess() {
    const [friend, stranger] = [1, 2].map((byte) => Buffer.alloc(32, byte).toString('base64'));
    await this.#admin('access allow', friend);
    await this.#admin('access deny', stranger);
    await this.#admin('access check', friend, stranger);
    await this.#admin('access list');
    await this.#admin('access forget', friend, stranger);
    await this.#admin('access token');
  }

  async useRoom() {
    const [member, banned] = [2, 3].map(feedIdOf);
    await this.#admin('room mode', 'open');
    await runProgram(this.build, 'register-alias.mjs', [this.relay.document.ssbRoom.address, 'ada']);
    const [invite] = await this.#admin('room invite', '--uses', '2', '--expires', '1h');
    await this.#admin('room add', member);
    await this.#admin('room ban', banned);
    await this.#admin('room list');
    await this.#admin('room remove', member);
    await this.#admin('room unban', banned);
    await this.#admin('room revoke-invite', invite.id);
    await this.#admin('room revoke-alias', 'ada');
  }

  async usePub() {
    const [{ invite }] = await this.#admin('invite pub', '--uses', '2', '--expires', '1h');
    const printed = await runProgram(this.build, 'join-pub.mjs', [
      this.relay.document.ssbPub.address,
      invite,
    ]);
    expect(printed).toBe('followed\nHello, pub\n');
    for (const stance of ['follow', 'block', 'unfollow']) await this.#admin(`pub ${stance}`, feedIdOf(5));
    await this.#admin('pub revoke-invites');
  }

  async useDoctor() {
    const metricsPort = await freePort();
    const flags = ['--json', '--timeout', CHECK_TIMEOUT, '--metrics-port', String(metricsPort)];
    const doctor = this.#start('doctor', this.relay.adminUrl, ...flags);
    const [line] = await doctor.waitFor(/^\{.*\n/m);
    const report = JSON.parse(line);
    expect(report.checks.filter(({ ok }) => !ok)).toEqual([]);
    const metrics = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
    this.facts.push(...jsonFacts('waystation doctor --json', report), ...metricFacts(metrics));
    await doctor.stop();
  }

  /** The commands that do not use the relay. */
  async useAlone() {
    await this.#json('identity', '--data-dir', join(this.#folder, 'data'));

    const doctor = this.#start('doctor', `${this.relay.adminUrl}/no-such-route`, '--json');
    this.facts.push(`a failing doctor ends with ${await doctor.exited}`);
    this.facts.push(...jsonFacts('a failing doctor', JSON.parse(doctor.stdout)));
    this.facts.push(`wrong usage ends with ${await this.#start('--no-such-flag').exited}`);

    const scenarios = (await runCommand(this.build, ['bench'])).match(/(?<=^ +)\S+/gm) ?? [];
    this.facts.push(...scenarios.map((scenario) => `waystation bench has the scenario ${scenario}`));
    await this.#json(
      'bench',
      'zax-upload',
      '--duration',
      '1s',
      '--rounds',
      '1',
      '--warm-up',
      '50',
      '--clients',
      '2',
      '--in-flight',
      '2',
    );
  }

  #start(...args: string[]) {
    return waystation(args, { bin: this.build.bin });
  }

  async #json(command: string, ...args: string[]) {
    const lines = parseJsonLines(await runCommand(this.build, [...command.split(' '), '--json', ...args]));
    this.facts.push(...jsonFacts(`waystation ${command} --json`, lines, 'lines'));
    return lines;
  }

  #admin(command: string, ...args: string[]) {
    const { port } = new URL(this.relay.adminUrl);
    return this.#json(command, '--admin-port', port, '--admin-token', ADMIN_TOKEN, ...args);
  }
}
