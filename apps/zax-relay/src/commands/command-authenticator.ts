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
const STORING_COMMANDS = new Set<CommandName>(['upload', 'startFileUpload', 'uploadFileChunk']);
const NO_CHUNK = Buffer.alloc(0);

export interface AuthenticCommand {
  readonly session: ZaxSession;
  readonly nonce: Buffer;
  readonly command: Command;
  readonly chunk: Buffer;
}

/** Authenticates the lines of a command, and lets one copy of them through. */
@Injectable()
export class CommandAuthenticator {
  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly sessions: Sessions,
    private readonly rates: RequestRates,
  ) {}

  /** A push socket takes only `subscribe`, and HTTP takes all but that. */
  async authenticate(lines: Buffer[], address: string, by: 'http' | 'push'): Promise<AuthenticCommand> {
    const [hpkLine, nonceLine, boxLine, chunkLine, ...extra] = lines;
    if (extra.length > 0) refuse('malformed');
    const hpk = decodeLine(hpkLine, TOKEN_BYTES);
    const nonce = decodeLine(nonceLine, NONCE_BYTES);
    const box = decodeLine(boxLine);
    this.sessions.checkClock(nonce);
    const { session, plain } = await this.sessions.open(hpk, nonce, box);
    this.sessions.checkAccess(hpk);

    const command = parseCommand(plain.toString()) ?? refuse('bad_command');
    if ((command.cmd === 'subscribe') !== (by === 'push')) refuse('bad_command');
    if (!this.settings.zaxFiles && FILE_COMMANDS.has(command.cmd)) refuse('files_off');
    const chunk = chunkOf(command, chunkLine);
    await this.rates.admitHpk(hpk, box.length + chunk.length, () =>
      this.sessions.spendNonce(session, address, nonce, STORING_COMMANDS.has(command.cmd)),
    );
    return { session, nonce, command, chunk };
  }
}

function chunkOf({ cmd }: Command, line: Buffer | undefined): Buffer {
  if (cmd !== 'uploadFileChunk') return line === undefined ? NO_CHUNK : refuse('malformed');
  const chunk = decodeLine(line);
  return chunk.length <= MAX_CHUNK_BYTES ? chunk : refuse('too_large');
}
