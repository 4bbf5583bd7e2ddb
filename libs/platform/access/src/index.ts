export { Access } from './access.js';
export { AccessModule } from './access.module.js';
export { AdminGuard } from './admin/admin-guard.js';
export { ENTRY_FORMS, clientsNamedBy, parseEntry } from './entry.js';
