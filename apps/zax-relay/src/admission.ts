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
import { decodeLine } from './lines.js';
import { refuse } from './refusal.js';
import { type Session, Sessions } from './sessions.js';
import type { ZaxSettings } from './settings.js';
import { Throttle } from './throttle.js';

const FILE_COMMANDS = new Set<CommandName>([
  'startFileUpload',
  'uploadFileChunk',
  'fileStatus',
  'downloadFileChunk',
  'deleteFile',
]);
/** After a failover, a replay of one of these must not store its mail again. */
const STORING_COMMANDS = new Set<CommandName>(['upload', 'startFileUpload', 'uploadFileChunk']);
const NO_CHUNK = Buffer.alloc(0);

export interface Admitted {
  readonly session: Session;
  readonly nonce: Buffer;
  readonly command: Command;
  readonly chunk: Buffer;
}

/** Authenticates the lines of a command, and lets one copy of them through. */
@Injectable()
export class Admission {
  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly sessions: Sessions,
    private readonly throttle: Throttle,
  ) {}

  /** A push socket takes only `subscribe`, and HTTP takes all but that. */
  async admit(lines: Buffer[], by: 'http' | 'push'): Promise<Admitted> {
    const [hpkLine, nonceLine, boxLine, chunkLine, ...extra] = lines;
    if (extra.length > 0) refuse('malformed');
    const [hpk, nonce, box] = [
      decodeLine(hpkLine, TOKEN_BYTES),
      decodeLine(nonceLine, NONCE_BYTES),
      decodeLine(boxLine),
    ];
    this.sessions.checkClock(nonce);
    const { session, plain } = await this.sessions.open(hpk, nonce, box);
    this.sessions.checkAccess(hpk);

    const command = parseCommand(plain.toString()) ?? refuse('bad_command');
    if ((command.cmd === 'subscribe') !== (by === 'push')) refuse('bad_command');
    if (!this.settings.zaxFiles && FILE_COMMANDS.has(command.cmd)) refuse('files_off');
    const chunk = chunkOf(command, chunkLine);
    await this.throttle.admitHpk(hpk, box.length + chunk.length, () =>
      this.sessions.spendNonce(session, nonce, STORING_COMMANDS.has(command.cmd)),
    );
    return { session, nonce, command, chunk };
  }
}

function chunkOf({ cmd }: Command, line: Buffer | undefined): Buffer {
  if (cmd !== 'uploadFileChunk') return line === undefined ? NO_CHUNK : refuse('malformed');
  const chunk = decodeLine(line);
  return chunk.length <= MAX_CHUNK_BYTES ? chunk : refuse('too_large');
}
