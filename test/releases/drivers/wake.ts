import { startService } from '../../wake/service';

/** The loopback push service, with settings under which a pause outlasts any test and a retry any restart. */
export async function startWakeService() {
  const service = await startService();
  const settings = { ...service.settings, wakeInterval: '10m', wakeBackoff: '500ms', wakeAttempts: 10 };
  return { ...service, settings };
}
