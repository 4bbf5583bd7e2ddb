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
import { Refusal } from '@waystation/observe';
import { STORE_FAILURE_MESSAGE, isStoreFailure } from '../community/refusal.js';
import { type AdminOutcome, Administration, type RoomOverview, adminAction } from './administration.js';

/** What `waystation room` calls on the admin port. */
@Controller('/room')
@UseGuards(AdminGuard)
export class RoomController {
  constructor(private readonly administration: Administration) {}

  @Get()
  overview(): Promise<RoomOverview> {
    return this.administration.overview().catch(throwAsHttpError);
  }

  @Post()
  @HttpCode(200)
  perform(@Body() body: unknown): Promise<AdminOutcome> {
    const { data, error } = adminAction.safeParse(body);
    if (!data) throw new BadRequestException(error.issues[0]?.message);
    return this.administration.perform(data).catch(throwAsHttpError);
  }
}

function throwAsHttpError(error: unknown): never {
  if (error instanceof Refusal) throw new ConflictException(error.message);
  throw isStoreFailure(error) ? new ServiceUnavailableException(STORE_FAILURE_MESSAGE) : error;
}
