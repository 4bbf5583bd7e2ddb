import type { DoctorOptions } from '@waystation/doctor';
import { base64Key, duration, port } from '@waystation/settings';
import type { Command } from 'commander';
import { argumentOf, baseUrlOf } from '../arguments.js';

interface DoctorFlags extends Omit<DoctorOptions, 'secretKey'> {
  readonly key?: string;
}

export function addDoctorCommand(program: Command): void {
  program
    .command('doctor')
    .description('Try each protocol and transport of a relay, as a client')
    .argument('<URL>', 'A port that serves /.well-known/waystation.json, such as http://127.0.0.1:9464')
    .option('--json', 'Print each round as a line of JSON.')
    .option('--key <FILE>', 'From keygen. Keeps the same identities, so that a private relay can allow them.')
    .option('--ssb-network-key <KEY>', 'Of a room or pub outside the main network.', argumentOf(base64Key))
    .option('--timeout <TIME>', 'For each check. Default: 10s', argumentOf(duration), 10_000)
    .option('--every <TIME>', 'Repeat until stopped.', argumentOf(duration))
    .option(
      '--metrics-port <PORT>',
      'Repeat, by default every minute, and serve the results at /metrics.',
      argumentOf(port),
    )
    .option('--metrics-host <HOST>', 'The address of that port.', '127.0.0.1')
    .action(runDoctor);
}

async function runDoctor(address: string, { key, ...options }: DoctorFlags): Promise<void> {
  const url = baseUrlOf(address);
  const { readKeyFile } = await import('../key-file.js');
  const { doctor } = await import('@waystation/doctor');
  await doctor(url, { ...options, secretKey: key ? readKeyFile(key) : undefined });
}
