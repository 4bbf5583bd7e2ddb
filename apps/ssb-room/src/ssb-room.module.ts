import { Module } from '@nestjs/common';
import { AdministrationModule } from './admin/administration.module.js';
import { AttendantLists } from './attendance/attendant-lists.js';
import { Attendants } from './attendance/attendants.js';
import { RoomConnections } from './attendance/room-connections.js';
import { CommunityModule } from './community/community.module.js';
import { RoomDropCounter } from './drops.js';
import { RoomIdentity } from './server/room-identity.js';
import { RoomServer } from './server/room-server.js';
import { RemoteTunnels } from './tunnels/remote-tunnels.js';
import { Tunnels } from './tunnels/tunnels.js';
import { WebsiteModule } from './web/website.module.js';

/** Imported modules start first, so the pages have their URL before the room takes a connection. */
@Module({
  imports: [CommunityModule, AdministrationModule, WebsiteModule],
  providers: [
    RoomIdentity,
    RoomDropCounter,
    Attendants,
    AttendantLists,
    RoomConnections,
    RemoteTunnels,
    Tunnels,
    RoomServer,
  ],
})
export class SsbRoomModule {}
