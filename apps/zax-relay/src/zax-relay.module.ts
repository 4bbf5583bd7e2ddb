import { Module } from '@nestjs/common';
import { AccessModule } from '@waystation/access';
import { WakeModule } from '@waystation/wake';
import { CommandAuthenticator } from './commands/command-authenticator.js';
import { Commands } from './commands/commands.js';
import { ZaxDrops } from './drops.js';
import { Files } from './files/files.js';
import { Bodies } from './http/bodies.js';
import { DemoPage } from './http/demo-page.js';
import { Info } from './http/info.js';
import { Pages } from './http/pages.js';
import { ZaxServer } from './http/zax-server.js';
import { BufferBudget } from './limits/buffer-budget.js';
import { LoginBudget } from './limits/login-budget.js';
import { ReplayBudget } from './limits/replay-budget.js';
import { RequestRates } from './limits/request-rates.js';
import { Difficulty } from './login/difficulty.js';
import { LoginHandshakes } from './login/handshakes.js';
import { Sessions } from './login/sessions.js';
import { BatchUploads } from './messages/batch-uploads.js';
import { MailNotifier } from './messages/mail-notifier.js';
import { MailboxRoom } from './messages/mailbox-room.js';
import { Messages } from './messages/messages.js';
import { SenderRules } from './messages/sender-rules.js';
import { Tracking } from './messages/tracking.js';
import { Push } from './push/push.js';

@Module({
  imports: [AccessModule, WakeModule],
  providers: [
    CommandAuthenticator,
    MailNotifier,
    Bodies,
    BufferBudget,
    Commands,
    Difficulty,
    ZaxDrops,
    Files,
    LoginHandshakes,
    Info,
    LoginBudget,
    MailboxRoom,
    Messages,
    SenderRules,
    Tracking,
    BatchUploads,
    Pages,
    Push,
    ReplayBudget,
    Sessions,
    RequestRates,
    ZaxServer,
    DemoPage,
  ],
})
export class ZaxRelayModule {}
