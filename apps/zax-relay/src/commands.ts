import { Inject, Injectable } from '@nestjs/common';
import { randomBytes, secretbox } from '@waystation/crypto';
import { type CounterBy, Metrics, SETTINGS, type Settings } from '@waystation/service';
import {
  COMMAND_NAMES,
  type Command,
  type CommandName,
  LINE_END,
  MAX_CHUNK_BYTES,
  NONCE_BYTES,
  TOKEN_BYTES,
  parseCommand,
  stampNonce,
} from '@waystation/zax';
import { Files } from './files.js';
import { decodeLine } from './lines.js';
import { type Caller, Messages } from './messages.js';
import { refuse } from './refusal.js';
import { Sessions } from './sessions.js';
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

/** `/command`: authenticates a request, lets one copy of it through, and runs it. */
@Injectable()
export class Commands {
  readonly #accepted: CounterBy<CommandName>;

  constructor(
    @Inject(SETTINGS) private readonly settings: Settings,
    private readonly sessions: Sessions,
    private readonly throttle: Throttle,
    private readonly messages: Messages,
    private readonly files: Files,
    metrics: Metrics,
  ) {
    this.#accepted = metrics.counterBy(
      'zax_commands_total',
      'Zax commands carried out.',
      'command',
      COMMAND_NAMES,
    );
  }

  async answer(
    [hpkLine = '', nonceLine, boxLine, chunkLine, ...extra]: string[],
    address: string,
  ): Promise<string> {
    if (extra.length > 0) refuse('malformed');
    const [hpk, nonce, box] = [
      decodeLine(hpkLine, TOKEN_BYTES),
      decodeLine(nonceLine, NONCE_BYTES),
      decodeLine(boxLine),
    ];
    this.sessions.checkClock(nonce);
    const { session, plain } = await this.sessions.open(hpk, nonce, box);

    const command = parseCommand(plain.toString()) ?? refuse('bad_command');
    if (!this.settings.zaxFiles && FILE_COMMANDS.has(command.cmd)) refuse('files_off');
    const chunk = chunkOf(command, chunkLine);
    await this.throttle.admitHpk(hpkLine, box.length + chunk.length, () =>
      this.sessions.spendNonce(session, nonce, STORING_COMMANDS.has(command.cmd)),
    );

    const reply = await this.#run(command, chunk, { hpk, address }, session.key);
    this.throttle.chargeHpk(hpkLine, reply.length);
    this.#accepted.count(command.cmd);
    return reply;
  }

  async #run({ cmd, fields }: Command, chunk: Buffer, caller: Caller, key: Buffer): Promise<string> {
    const { messages, files } = this;
    const sealed = (value: unknown): string => seal(JSON.stringify(value), key);
    switch (cmd) {
      case 'count':
        return sealed(await messages.count(caller.hpk));
      case 'upload':
        return messages.store(caller, fields.to, {
          kind: 'message',
          id: fields.id ?? newNonce().toString('base64'),
          data: fields.data,
        });
      case 'download':
        return seal(await messages.download(caller.hpk, fields), key);
      case 'delete':
        return String(await messages.delete(caller.hpk, fields.ids));
      case 'messageStatus':
        return String(await messages.secondsLeft(caller.hpk, fields.token));
      case 'startFileUpload':
        return sealed(await files.start(caller, fields));
      case 'uploadFileChunk':
        return sealed(await files.storeChunk(caller, fields, chunk));
      case 'fileStatus':
        return sealed(await files.status(caller.hpk, fields));
      case 'downloadFileChunk': {
        const found = await files.chunk(caller.hpk, fields);
        return found
          ? sealed({ nonce: found.nonce }) + LINE_END + found.bytes.toString('base64')
          : sealed({ status: 'NOT_FOUND' });
      }
      case 'deleteFile':
        return sealed(await files.delete(caller.hpk, fields));
      case 'getEntropy':
        return btoa(JSON.stringify({ entropy: randomBytes(fields.size).toString('base64') }));
    }
  }
}

const NO_CHUNK = Buffer.alloc(0);

function chunkOf({ cmd }: Command, line: string | undefined): Buffer {
  if (cmd !== 'uploadFileChunk') return line === undefined ? NO_CHUNK : refuse('malformed');
  const chunk = decodeLine(line);
  return chunk.length <= MAX_CHUNK_BYTES ? chunk : refuse('too_large');
}

const newNonce = (): Buffer => stampNonce(randomBytes(NONCE_BYTES), Date.now());

function seal(json: string, key: Buffer): string {
  const nonce = newNonce();
  return nonce.toString('base64') + LINE_END + secretbox(Buffer.from(json), nonce, key).toString('base64');
}
