export * from './public.js';
export { BoxClient } from './boxes/box-client.js';
export { type DialledPath, describePath } from './mesh/routes/paths.js';
export { type Pipe, type PipeListener, dial } from './mesh/routes/pipe.js';
