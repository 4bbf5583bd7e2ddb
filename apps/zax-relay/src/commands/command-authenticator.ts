import { Inject, Injectable } from '@nestjs/common';
import { SETTINGS } from '@waystation/settings';
import {
  type Command,
  type CommandName,
  MAX_CHUNK_BYTES,
  NONCE_BYTES,
  TOKEN_BYTES,
  parseCommand,
} from '@waystation/zax';
import { decodeLine } from '../http/lines.js';
import { RequestRates } from '../limits/request-rates.js';
import { Sessions, type ZaxSession } from '../login/sessions.js';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';

const FILE_COMMANDS = new Set<CommandName>([
  'startFileUpload',
  'uploadFileChunk',
  'fileStatus',
  'downloadFileChunk',
  'deleteFile',
]);
/** Commands whose nonces are replicated: after a failover, a replay must not store its mail again. */
const STORING_COMMANDS = new Set<CommandName>([
  'upload',
  'uploadBatch',
  'startFileUpload',
  'uploadFileChunk',
]);
const NO_CHUNK = Buffer.alloc(0);

export interface AuthenticCommand {
  readonly session: ZaxSession;
  readonly nonce: Buffer;
  readonly command: Command;
  readonly chunk: Buffer;
  /** Of its box and its chunk. */
  readonly bytes: number;
}

/** Authenticates the lines of a command, and lets one copy of them through. */
@Injectable()
export class CommandAuthenticator {
  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly sessions: Sessions,
    private readonly rates: RequestRates,
  ) {}

  /** A push socket takes only `subscribe`, and HTTP takes all but that. Nothing may be changed or told before `admit`. */
  async open(lines: Buffer[], by: 'http' | 'push'): Promise<AuthenticCommand> {
    const [hpkLine, nonceLine, boxLine, chunkLine, ...extra] = lines;
    if (extra.length > 0) refuse('malformed');
    const hpk = decodeLine(hpkLine, TOKEN_BYTES);
    const nonce = decodeLine(nonceLine, NONCE_BYTES);
    const box = decodeLine(boxLine);
    this.sessions.checkClock(nonce);
    const { session, plain } =
      this.sessions.openIfCached(hpk, nonce, box) ?? (await this.sessions.open(hpk, nonce, box));
    this.sessions.checkAccess(hpk);

    const command = parseCommand(plain.toString()) ?? refuse('bad_command');
    if ((command.cmd === 'subscribe') !== (by === 'push')) refuse('bad_command');
    if (!this.settings.zaxFiles && FILE_COMMANDS.has(command.cmd)) refuse('files_off');
    const chunk = chunkOf(command, chunkLine);
    return { session, nonce, command, chunk, bytes: box.length + chunk.length };
  }

  /** Resolves for just one copy of a command. A caller that is over a limit is refused at once, by a throw. */
  admit({ session, nonce, command, bytes }: AuthenticCommand, address: string): Promise<void> {
    const messages = command.cmd === 'uploadBatch' ? command.fields.payloads.length : 1;
    return this.rates.admitCommand({ hpk: session.hpk, address }, messages, bytes, () =>
      this.sessions.spendNonce(session, address, nonce, STORING_COMMANDS.has(command.cmd)),
    );
  }
}

function chunkOf({ cmd }: Command, line: Buffer | undefined): Buffer {
  if (cmd !== 'uploadFileChunk') return line === undefined ? NO_CHUNK : refuse('malformed');
  const chunk = decodeLine(line);
  return chunk.length <= MAX_CHUNK_BYTES ? chunk : refuse('too_large');
}
