import { Module } from '@nestjs/common';
import { DurableStore } from '@waystation/engine';
import { Aliases } from './aliases.js';
import { Community } from './community.js';
import { Invites } from './invites.js';
import { Membership } from './membership.js';
import { ROOM_TABLE, TABLE_NAME } from './records.js';
import { ReplicaQueries } from './replica-queries.js';
import { BrowserSessions } from './sign-in/browser-sessions.js';
import { SignIn } from './sign-in/sign-in.js';

@Module({
  providers: [
    {
      provide: ROOM_TABLE,
      inject: [DurableStore],
      useFactory: (store: DurableStore) => store.table(TABLE_NAME),
    },
    ReplicaQueries,
    Membership,
    Invites,
    Aliases,
    BrowserSessions,
    SignIn,
    Community,
  ],
  exports: [Community],
})
export class CommunityModule {}
