import { Module } from '@nestjs/common';
import { CommunityModule } from '../community/community.module.js';
import { Administration } from './administration.js';
import { RoomController } from './room.controller.js';

@Module({
  imports: [CommunityModule],
  controllers: [RoomController],
  providers: [Administration],
  exports: [Administration],
})
export class AdministrationModule {}
