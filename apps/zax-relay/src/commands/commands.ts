import { Injectable } from '@nestjs/common';
import { randomBytes } from '@waystation/crypto';
import { type CounterBy, Metrics } from '@waystation/observe';
import { Wakeups } from '@waystation/wake';
import { COMMAND_NAMES, type CommandName, LINE_END } from '@waystation/zax';
import { Files } from '../files/files.js';
import type { PendingRequest } from '../http/pending-request.js';
import { RequestRates } from '../limits/request-rates.js';
import { MailNotifier } from '../messages/mail-notifier.js';
import { Messages } from '../messages/messages.js';
import { SenderRules } from '../messages/sender-rules.js';
import { Tracking } from '../messages/tracking.js';
import { Push } from '../push/push.js';
import { refuse } from '../refusals.js';
import { type AuthenticCommand, CommandAuthenticator } from './command-authenticator.js';
import { newNonce, seal } from './seal.js';

/** The text of a response, or a function that waits for it without taking a turn, until the request is `abandoned`. */
export type CommandReply = string | ((abandoned: (stop: () => void) => void) => Promise<string>);

/** `/command`: runs each command and words its reply. */
@Injectable()
export class Commands {
  readonly #accepted: CounterBy<CommandName>;

  constructor(
    private readonly authenticator: CommandAuthenticator,
    private readonly rates: RequestRates,
    private readonly messages: Messages,
    private readonly rules: SenderRules,
    private readonly tracking: Tracking,
    private readonly notifier: MailNotifier,
    private readonly files: Files,
    private readonly push: Push,
    private readonly wakeups: Wakeups,
    metrics: Metrics,
  ) {
    const overHttp = COMMAND_NAMES.filter((name) => name !== 'subscribe');
    this.#accepted = metrics.counterBy<CommandName>(
      'zax_commands_total',
      'Zax commands carried out.',
      'command',
      overHttp,
    );
  }

  async answer(lines: Buffer[], request: PendingRequest): Promise<CommandReply> {
    const authentic = await this.authenticator.authenticate(lines, request.address, 'http');
    await request.expectAwaited();
    const reply = await this.#run(authentic, request);
    if (typeof reply === 'string') this.rates.chargeHpk(authentic.session.hpk, reply.length);
    this.#accepted.count(authentic.command.cmd);
    return reply;
  }

  async #run(
    { session, command: { cmd, fields }, chunk }: AuthenticCommand,
    { address, deadlineMs }: PendingRequest,
  ): Promise<CommandReply> {
    const { hpk, key } = session;
    const caller = { hpk, address, deadlineMs };
    const { messages, files, wakeups } = this;
    const sealed = (value: unknown): string => seal(JSON.stringify(value), key);
    switch (cmd) {
      case 'count':
        return sealed(await messages.count(hpk));
      case 'upload': {
        const message = {
          kind: 'message',
          id: fields.id ?? newNonce().toString('base64'),
          data: fields.data,
        } as const;
        return 'track' in fields && fields.track
          ? sealed(await this.tracking.upload(caller, fields.to, message, fields.track.generation))
          : messages.store(caller, fields.to, message);
      }
      case 'mailStatus': {
        this.rates.chargeLookups(caller, fields.tokens.length);
        const status = await this.tracking.status(hpk, fields.tokens);
        return () => status().then(sealed);
      }
      case 'nudge':
        this.notifier.announce(messages.mailboxOf(hpk), 'nudge');
        return sealed({ status: 'OK' });
      case 'download':
        return seal(await messages.download(hpk, fields), key);
      case 'delete':
        return String(await messages.delete(hpk, fields.ids, deadlineMs));
      case 'messageStatus':
        return String(await messages.secondsLeft(hpk, fields.token));
      case 'startFileUpload':
        return sealed(await files.start(caller, fields));
      case 'uploadFileChunk':
        return sealed(await files.storeChunk(caller, fields, chunk));
      case 'fileStatus':
        return sealed(await files.status(hpk, fields));
      case 'downloadFileChunk': {
        const found = await files.chunk(hpk, fields);
        return found
          ? sealed({ nonce: found.nonce }) + LINE_END + found.bytes.toString('base64')
          : sealed({ status: 'NOT_FOUND' });
      }
      case 'deleteFile':
        return sealed(await files.delete(caller, fields));
      case 'fetch': {
        const page = await messages.fetch(messages.mailboxOf(hpk), fields.after, fields.count);
        if (page.count > 0 || fields.wait === 0) return seal(`{${page.fields}}`, key);
        return async (abandoned) =>
          seal(`{${(await this.push.longPoll(session, fields, abandoned)).fields}}`, key);
      }
      case 'registerWake': {
        const seconds = await wakeups.register(messages.mailboxOf(hpk), fields, address, deadlineMs);
        return sealed({ status: 'OK', seconds: seconds ?? refuse('bad_command') });
      }
      case 'unregisterWake':
        await wakeups.unregister(messages.mailboxOf(hpk), address, deadlineMs);
        return sealed({ status: 'OK' });
      case 'setSenderRules': {
        const seconds = await this.rules.set(messages.mailboxOf(hpk), fields, address, deadlineMs);
        return () => this.rules.inForceEverywhere().then(() => sealed({ status: 'OK', seconds }));
      }
      case 'subscribe':
        return refuse('bad_command');
      case 'getEntropy':
        return btoa(JSON.stringify({ entropy: randomBytes(fields.size).toString('base64') }));
    }
  }
}
