import { Mesh } from '../../mesh/mesh.js';
import { WebRtc } from './webrtc.js';

jest.mock('node-datachannel', () => {
  throw new Error('Cannot find module');
});

test('without node-datachannel, a mesh that asks for WebRTC says what is missing', async () => {
  await expect(Mesh.start({ host: '127.0.0.1', plugins: [new WebRtc()] })).rejects.toThrow(
    'optional package node-datachannel',
  );
});
