import { Module } from '@nestjs/common';
import { Administration } from './administration.js';
import { Community } from './community.js';
import { RoomController } from './room.controller.js';
import { Website } from './web/website.js';

/** The room's module imports this one, and calls `Community.open`. */
@Module({
  controllers: [RoomController],
  providers: [Community, Administration, Website],
  exports: [Community],
})
export class CommunityModule {}
