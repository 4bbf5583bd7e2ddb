import { Module } from '@nestjs/common';
import { DhtSeedService } from './dht-seed.service.js';
import { DhtSeedDropCounter } from './drops.js';
import { SeedPorts } from './seed-ports.js';

/** A TeleHash v1 seed and a Telehash v2 seed. */
@Module({ providers: [DhtSeedDropCounter, SeedPorts, DhtSeedService] })
export class DhtSeedModule {}
