import { count, duration, integer, setting, size } from './setting.js';

export const ssbBlobSettings = {
  ssbBlobSize: setting(size, '5MiB', 'The largest blob that the pub fetches.'),
  ssbBlobHops: setting(integer(1, 8), '3', 'How far a want travels. At 1, the pub fetches nothing.'),
  ssbBlobQuota: setting(size, '512MiB', 'Room for the blobs that one replicated feed supplies.'),
  ssbBlobGuestQuota: setting(size, '1GiB', 'Room for the blobs that all other peers supply, together.'),
  ssbBlobCapacity: setting(size, '4GiB', 'Room for all blobs.'),
  ssbBlobMaxFetches: setting(count, '16', 'Blobs that one replica fetches at once. Guests get half.'),
  ssbBlobFetchTimeout: setting(duration, '2m', 'Time for a peer to send one blob.'),
};
