import { Module } from '@nestjs/common';
import { GatewayDropCounter } from './drops.js';
import { Gateway } from './gateway.js';
import { GatewayService } from './gateway.service.js';
import { GatewayListeners } from './ports/listeners.js';

@Module({ providers: [Gateway, GatewayDropCounter, GatewayListeners, GatewayService] })
export class GatewayModule {}
