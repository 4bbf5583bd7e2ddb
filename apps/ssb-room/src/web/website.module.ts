import { Module } from '@nestjs/common';
import { AdministrationModule } from '../admin/administration.module.js';
import { CommunityModule } from '../community/community.module.js';
import { Website } from './website.js';

@Module({ imports: [CommunityModule, AdministrationModule], providers: [Website] })
export class WebsiteModule {}
