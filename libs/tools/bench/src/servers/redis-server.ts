import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '@waystation/settings';
import type { Processes, ServerProcess } from './processes.js';

const HOST = '127.0.0.1';
/** Redis shrinks its tables in the background, ten times a second. */
const SHRINK_MS = 500;

/** Replay records and sessions last for minutes, and mail for days. */
const DROP_SHORT_LIVED = `
local cursor = '0'
repeat
  local page = redis.call('SCAN', cursor, 'COUNT', 1000)
  cursor = page[1]
  for _, key in ipairs(page[2]) do
    local ttl = redis.call('TTL', key)
    if ttl >= 0 and ttl < 3600 then redis.call('DEL', key) end
  end
until cursor == '0'`;

/** A Redis of the run's own. */
export class RedisServer {
  private constructor(
    readonly server: ServerProcess,
    private readonly port: number,
  ) {}

  static async start(processes: Processes): Promise<RedisServer> {
    const probe = createServer().listen(0, HOST);
    await once(probe, 'listening');
    const { port } = probe.address() as AddressInfo;
    await once(probe.close(), 'close');
    const args = ['--bind', HOST, '--port', String(port), '--save', '', '--dir', processes.folder];
    const [server] = await processes.server('redis-server', 'redis-server', args, /Ready to accept/);
    return new RedisServer(server, port);
  }

  get url(): string {
    return `redis://${HOST}:${this.port}`;
  }

  /** Without the buffers of its clients. */
  async dataBytes(): Promise<number> {
    const info = await this.#ask('INFO', 'memory');
    const field = (name: string): number => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1]);
    return field('used_memory') - field('mem_clients_normal');
  }

  /** Ends every session, so it comes last. */
  async lastingBytes(): Promise<number> {
    await this.#ask('EVAL', DROP_SHORT_LIVED, '0');
    await sleep(SHRINK_MS);
    return this.dataBytes();
  }

  async #ask(...words: string[]): Promise<string> {
    const socket = connect(this.port, HOST);
    socket.write(
      `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}QUIT\r\n`,
    );
    const reply = await text(socket);
    if (reply.startsWith('-')) throw new OperatorError(`redis-server answered ${reply}`);
    return reply;
  }
}
