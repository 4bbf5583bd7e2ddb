export { type DoctorOptions, doctor } from './doctor.js';
