import { Expected } from '../expected.js';
import { HttpConnection } from '../http-connection.js';
import { type Scenario, type Stage, type Workload, acrossLanes, inTurn } from '../scenario.js';
import { Device, newId } from './device.js';
import { SESSION_ENDED, listen } from './listener.js';
import { Postroom, ZAX } from './postroom.js';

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

async function listeners(stage: Stage): Promise<Workload> {
  const room = await Postroom.open(stage);
  const expected = new Expected<string>();
  const devices = Array.from({ length: stage.clients }, () => new Device());
  const dropped = new Set<Device>();

  async function connect(device: Device, http: HttpConnection): Promise<void> {
    await device.logIn(http);
    const socket = await listen(http.url, device, ({ data }) => expected.arrived(data));
    socket.on('close', (code) => {
      if (code !== SESSION_ENDED) return void dropped.add(device);
      const again = new HttpConnection(http.url);
      connect(device, again)
        .catch(() => dropped.add(device))
        .finally(() => again.close());
    });
  }

  await acrossLanes(devices.length, stage.inFlight, (i, lane) =>
    connect(inTurn(devices, i), room.lane(lane).http),
  );
  // With one id, each message replaces its sender's last, so that mailboxes stay small without any deletes.
  const id = newId();
  let sent = 0;
  return {
    operate(lane) {
      const { http, sender } = room.lane(lane);
      const mark = newId();
      const data = mark + room.payload.slice(mark.length);
      return Promise.all([expected.wait(data), sender.upload(http, inTurn(devices, sent++).hpk, data, id)]);
    },
    async audit() {
      const { lost } = await room.audit();
      return { lost: lost + dropped.size, held: devices.length - dropped.size };
    },
  };
}
