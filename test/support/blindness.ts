// Collects all that someone with access to Redis and the logs could see, and looks for identifiers in it.
import { once } from 'node:events';
import { connect } from 'node:net';
import { base32nopad } from '@scure/base';
import { onCleanup } from './cleanup';
import type { TestRedis } from './redis';
import type { TestRelay } from './relay';
import { eventually } from './wait';

const ESCAPES = { n: '\n', r: '\r', t: '\t', a: '\x07', b: '\b' };

/** Starts a MONITOR trace. The function that it gives collects the trace, a dump, the logs and the metrics. */
export async function observe(redis: TestRedis) {
  const socket = connect(redis.port, '127.0.0.1').setEncoding('latin1');
  onCleanup(() => socket.destroy());
  const trace = [];
  socket.on('data', (text) => trace.push(text)).on('error', () => {});
  socket.write('MONITOR\r\n');
  await once(socket, 'data');

  return async function collect(relays: TestRelay[]) {
    await redis.client.echo('end of the trace');
    await eventually(() =>
      trace.some(
        (_, i) =>
          trace[i].includes('end of the trace') ||
          (trace[i].slice(-20) + (trace[i + 1] ?? '').slice(0, 20)).includes('end of the trace'),
      ),
    );
    const running = relays.filter(({ child }) => child.running);
    const metrics = await Promise.all(
      running.map(async ({ adminUrl }) => (await fetch(`${adminUrl}/metrics`)).text()),
    );
    return {
      trace: Buffer.from(unescape(trace.join('')), 'latin1'),
      dump: await dump(redis),
      logs: Buffer.from(relays.map(({ child }) => child.output).join('\n')),
      metrics: Buffer.from(metrics.join('\n')),
    };
  };
}

function unescape(text: string) {
  return text.replace(/\\(x..|.)/g, (_, code) =>
    code.length === 3 ? String.fromCharCode(parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? code),
  );
}

async function dump({ client }: TestRedis) {
  await client.config('SET', 'rdbcompression', 'no');
  const keys = await client.keysBuffer('*');
  const values = await Promise.all(keys.map((key) => client.dumpBuffer(key)));
  return Buffer.concat([...keys, ...values.filter(Boolean)]);
}

/** Twelve bytes of a value at every alignment, so that a part of it, or a longer text around it, shows too. */
function spellings(value: Buffer) {
  const start = value.length > 64 ? value.length >> 1 : 0; // An RSA key starts with a header that all share.
  return [0, 1, 2, 3, 4].flatMap((offset) => {
    const part = value.subarray(start + offset, start + offset + 12);
    const hex = part.toString('hex');
    const base32 = base32nopad.encode(part.subarray(0, 10));
    const texts = [
      hex,
      hex.toUpperCase(),
      base32,
      base32.toLowerCase(),
      part.toString('base64'),
      part.toString('base64url'),
      part.join(),
    ];
    return [part, ...texts.map((text) => Buffer.from(text))];
  });
}

/** Names each place where one of the `identifiers` shows, raw or in hex, base32, base64 or decimal. */
export function findLeaks(seen: Record<string, Buffer>, identifiers: Record<string, Buffer>) {
  return Object.entries(seen).flatMap(([place, bytes]) =>
    Object.entries(identifiers)
      .filter(([, value]) => spellings(value).some((spelling) => bytes.includes(spelling)))
      .map(([name]) => `${name} in the ${place}`),
  );
}
