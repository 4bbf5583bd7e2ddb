import { Injectable } from '@nestjs/common';
import { DropCounter, Metrics } from '@waystation/observe';
import { DHT_DROP_REASONS, type DhtDropReason } from '@waystation/telehash-legacy';

@Injectable()
export class DhtSeedDropCounter extends DropCounter<DhtDropReason> {
  constructor(metrics: Metrics) {
    super(metrics, 'dht-seed', DHT_DROP_REASONS);
  }
}
