export { BlobExchange } from './blob-exchange.js';
