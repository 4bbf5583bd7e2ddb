import {
  BadRequestException,
  Body,
  ConflictException,
  Controller,
  Get,
  HttpCode,
  Post,
  ServiceUnavailableException,
  UseGuards,
} from '@nestjs/common';
import { AdminGuard } from '@waystation/access';
import { Administration, type Outcome, type Overview, adminAction } from './administration.js';
import { Refusal, STORE_TROUBLE, isStoreTrouble } from './refusal.js';

/** What `waystation room` calls on the admin port. */
@Controller('/room')
@UseGuards(AdminGuard)
export class RoomController {
  constructor(private readonly administration: Administration) {}

  @Get()
  overview(): Promise<Overview> {
    return this.administration.overview().catch(explain);
  }

  @Post()
  @HttpCode(200)
  perform(@Body() body: unknown): Promise<Outcome> {
    const { data, error } = adminAction.safeParse(body);
    if (!data) throw new BadRequestException(error.issues[0]?.message);
    return this.administration.perform(data).catch(explain);
  }
}

function explain(error: unknown): never {
  if (error instanceof Refusal) throw new ConflictException(error.message);
  throw isStoreTrouble(error) ? new ServiceUnavailableException(STORE_TROUBLE) : error;
}
