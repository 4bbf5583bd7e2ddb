export { SsbRoomModule } from './ssb-room.module.js';
