/** The drop reasons that mean a frame or a record was not understood. */
const UNREADABLE_REASONS = [
  'bad_bus_frame',
  'bad_frame',
  'bus_no_handler',
  'bus_unreadable',
  'fault',
  'forked',
  'malformed',
  'tunnel_broken',
  'unreadable_handshake',
];

/** What a replica has failed to read: its drops for those reasons, and the errors in its log. */
export async function unreadableAt(replica) {
  const metrics = await (await fetch(`${replica.adminUrl}/metrics`)).text();
  const series = metrics
    .split('\n')
    .filter((line) => line.startsWith('waystation_drops_total{'))
    .filter((line) => UNREADABLE_REASONS.some((reason) => line.includes(`reason="${reason}"`)));
  if (series.length === 0) throw new Error(`${replica.build.name} has no series for unreadable frames.`);
  const drops = series.filter((line) => !line.endsWith(' 0'));
  const errors = replica.child.stderr.split('\n').filter((line) => line.includes('"level":"error"'));
  return [...drops, ...errors].map((line) => `${replica.build.name}: ${line}`);
}
