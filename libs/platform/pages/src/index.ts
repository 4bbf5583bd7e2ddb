export { contentSecurityPolicy } from './content-security-policy.js';
export { escapeHtml } from './html.js';
export { readPageFile } from './page-file.js';
