import { Module } from '@nestjs/common';
import { Community } from './community.js';

/** The room's module imports this one, and calls `Community.open`. */
@Module({ providers: [Community], exports: [Community] })
export class CommunityModule {}
