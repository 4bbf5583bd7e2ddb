import { Module } from '@nestjs/common';
import { Administration } from '../admin/administration.js';
import { RoomController } from '../admin/room.controller.js';
import { Website } from '../web/website.js';
import { Community } from './community.js';

/** The room's module imports this one, and calls `Community.open`. */
@Module({
  controllers: [RoomController],
  providers: [Community, Administration, Website],
  exports: [Community],
})
export class CommunityModule {}
