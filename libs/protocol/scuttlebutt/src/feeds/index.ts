export {
  type BendyButtDraft,
  type BendyButtMessage,
  createBendyButt,
  decodeBendyButt,
  validateBendyButt,
} from './metafeeds/bendy-butt.js';
export type { BfeFields, FieldValue } from './metafeeds/bfe.js';
export { type Draft, type FeedTip, MESSAGE_FAULTS, type MessageFault } from './chain.js';
export {
  type ClassicContent,
  classicId,
  type ClassicMessage,
  type ClassicValue,
  createClassic,
  validateClassic,
} from './classic.js';
export { blobId, type FeedFormat, feedFormat, feedId, feedKey, isBlobId, isFeedId } from './ids.js';
export * from './metafeeds/metafeeds.js';
export { boxContent, unboxContent } from './private-box.js';
