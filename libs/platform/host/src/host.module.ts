import { type DynamicModule, Module, type Type } from '@nestjs/common';
import { AdminController } from './admin.controller.js';
import { PurgeController } from './purge/purge.controller.js';
import { ClusterStatus } from './status/cluster-status.js';
import { StatusController } from './status/status.controller.js';

export type SharedValue = readonly [
  token: symbol | (abstract new (...args: never[]) => unknown),
  value: unknown,
];

/** The admin routes, and the status reports. A worker has neither. */
@Module({ controllers: [AdminController, PurgeController, StatusController], providers: [ClusterStatus] })
export class AdminModule {}

/** The root module: the chosen modules, and what every one of them may inject. */
@Module({})
export class HostModule {
  static with(roles: Type[], shared: SharedValue[]): DynamicModule {
    return {
      module: HostModule,
      global: true,
      imports: roles,
      providers: shared.map(([provide, useValue]) => ({ provide, useValue })),
      exports: shared.map(([token]) => token),
    };
  }
}
