import { Module } from '@nestjs/common';
import { AccessController } from './access.controller.js';
import { Access } from './access.js';

/** For the roles that learn who a client is. */
@Module({ controllers: [AccessController], providers: [Access], exports: [Access] })
export class AccessModule {}
