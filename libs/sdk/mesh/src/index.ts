export * from './public.js';
export { BoxClient } from './boxes/box-client.js';
export { type DialledPath, type Pipe, type PipeListener, describePath, dial } from './mesh/routes/pipe.js';
