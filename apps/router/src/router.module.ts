import { Module } from '@nestjs/common';
import { Access, AccessModule } from '@waystation/access';
import { RelayIdentity } from '@waystation/identity';
import { SETTINGS } from '@waystation/settings';
import { Self } from '@waystation/telehash';
import { WakeModule } from '@waystation/wake';
import { LinkPolicy, createLinkPolicy } from './access/link-policy.js';
import { RouterDropCounter } from './drops.js';
import { RouterLinkTable } from './links/link-table.js';
import { createSelf } from './links/self.js';
import { RouterParts } from './router-parts.js';
import { Router } from './router.js';
import { RouterService } from './router.service.js';

@Module({
  imports: [AccessModule, WakeModule],
  providers: [
    { provide: Self, useFactory: createSelf, inject: [SETTINGS, RelayIdentity] },
    {
      provide: LinkPolicy,
      useFactory: createLinkPolicy,
      inject: [SETTINGS, Self, Access, RouterDropCounter],
    },
    RouterLinkTable,
    Router,
    RouterDropCounter,
    RouterParts,
    RouterService,
  ],
})
export class RouterModule {}
