import { ExpectedArrivals } from '../expected-arrivals.js';
import { HttpConnection } from '../http-connection.js';
import { type LoadSetup, type Scenario, type Workload, acrossLanes, cyclicItem } from '../scenario.js';
import { ZaxDevice, newId } from './device.js';
import { SESSION_ENDED, listen } from './listener.js';
import { MailLoad, ZAX } from './mail-load.js';

export const push: Scenario = {
  ...ZAX,
  summary: 'One message is stored and reaches a push socket',
  defaults: { clients: 100 },
  prepare: listeners,
};

export const idle: Scenario = {
  roles: ZAX.roles,
  summary: 'Many push sockets stay open, and now and then one gets a message',
  defaults: { clients: 10_000, rate: 10, warmUp: 0 },
  prepare: listeners,
};

async function listeners(setup: LoadSetup): Promise<Workload> {
  const load = await MailLoad.open(setup);
  const expected = new ExpectedArrivals<string>();
  const devices = Array.from({ length: setup.clients }, () => new ZaxDevice());
  const dropped = new Set<ZaxDevice>();

  async function connect(device: ZaxDevice, http: HttpConnection): Promise<void> {
    await device.logIn(http);
    const socket = await listen(http.url, device, ({ data }) => expected.arrived(data));
    socket.on('close', (code) => {
      if (code !== SESSION_ENDED) {
        dropped.add(device);
        return;
      }
      const again = new HttpConnection(http.url);
      connect(device, again)
        .catch(() => dropped.add(device))
        .finally(() => again.close());
    });
  }

  await acrossLanes(devices.length, setup.inFlight, (i, lane) =>
    connect(cyclicItem(devices, i), load.lane(lane).http),
  );
  // With one id, each message replaces its sender's last, so that mailboxes stay small without any deletes.
  const id = newId();
  let sent = 0;
  return {
    operate(lane) {
      const { http, sender } = load.lane(lane);
      const mark = newId();
      const data = mark + load.payload.slice(mark.length);
      return Promise.all([
        expected.wait(data),
        sender.upload(http, cyclicItem(devices, sent++).hpk, data, id),
      ]);
    },
    async audit() {
      const { lost } = await load.audit();
      return { lost: lost + dropped.size, held: devices.length - dropped.size };
    },
  };
}
