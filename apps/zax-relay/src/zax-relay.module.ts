import { Module } from '@nestjs/common';
import { AccessModule } from '@waystation/access';
import { WakeModule } from '@waystation/wake';
import { Admission } from './admission.js';
import { Arrivals } from './arrivals.js';
import { Bodies } from './bodies.js';
import { BufferBudget } from './buffer-budget.js';
import { Commands } from './commands.js';
import { DemoPage } from './demo-page.js';
import { Difficulty } from './difficulty.js';
import { Drops } from './drops.js';
import { Files } from './files.js';
import { Handshakes } from './handshakes.js';
import { Info } from './info.js';
import { Messages } from './messages.js';
import { Pages } from './pages.js';
import { Push } from './push/push.js';
import { ZaxServer } from './server.js';
import { Sessions } from './sessions.js';
import { Throttle } from './throttle.js';

@Module({
  imports: [AccessModule, WakeModule],
  providers: [
    Admission,
    Arrivals,
    Bodies,
    BufferBudget,
    Commands,
    Difficulty,
    Drops,
    Files,
    Handshakes,
    Info,
    Messages,
    Pages,
    Push,
    Sessions,
    Throttle,
    ZaxServer,
    DemoPage,
  ],
})
export class ZaxRelayModule {}
