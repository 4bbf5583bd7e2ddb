export { type CallPeer, Community } from './community.js';
export { CommunityModule } from './community.module.js';
