import { Mesh } from '../../mesh/mesh.js';
import { WebRtc } from './webrtc.js';

/** Whether each connection in turn opens, or fails at once. */
let mockOutcomes;

jest.mock('node-datachannel', () => ({
  PeerConnection: class {
    opens = mockOutcomes.shift();
    onLocalDescription() {}
    onLocalCandidate() {}
    onDataChannel() {}
    close() {}
    onStateChange(listener) {
      if (!this.opens) setImmediate(listener, 'failed');
    }
    createDataChannel() {
      const onOpen = (listener) => this.opens && setImmediate(listener);
      const ignore = () => 0;
      return { onOpen, isOpen: ignore, onMessage: ignore, onClosed: ignore, close: ignore };
    }
  },
}));

test.each([
  ['tries again', [false, false, true], 'open'],
  ['gives up at the third', [false, false, false], expect.stringContaining('No WebRTC connection')],
])('after a connection that fails at once, connect %s', async (_, outcomes, result) => {
  mockOutcomes = [...outcomes];
  const webRtc = new WebRtc();
  const caller = await Mesh.start({ host: '127.0.0.1', plugins: [webRtc] });
  const callee = await Mesh.start({ host: '127.0.0.1', accept: () => true });
  const outcome = await webRtc.connect(await caller.link(callee.toJSON())).then(
    () => 'open',
    ({ message }) => message,
  );
  await Promise.all([caller.close(), callee.close()]);
  expect([outcome, mockOutcomes]).toEqual([result, []]);
});
