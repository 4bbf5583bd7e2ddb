export { Blobs } from './blobs.js';
