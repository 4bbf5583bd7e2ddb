import { Module } from '@nestjs/common';
import { Commands } from './commands.js';
import { Difficulty } from './difficulty.js';
import { Files } from './files.js';
import { Handshakes } from './handshakes.js';
import { Messages } from './messages.js';
import { ZaxServer } from './server.js';
import { Sessions } from './sessions.js';
import { Throttle } from './throttle.js';

@Module({ providers: [ZaxServer, Handshakes, Difficulty, Sessions, Commands, Messages, Files, Throttle] })
export class ZaxRelayModule {}
