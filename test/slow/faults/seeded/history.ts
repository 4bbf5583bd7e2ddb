/** Ends the traffic, and compares what was acknowledged with what arrived. Gives the faults, and the longest stretch of lost mail. */
export async function checkHistory(traffic) {
  await traffic.flowing();
  await traffic.stop();
  const faults = [...traffic.cleared];
  let lossWindowMs = 0;
  for (const { name, acknowledged, read, keepsFailuresInOrder } of traffic.streams.filter(
    (stream) => stream.read,
  )) {
    const arrived = (await read()).map(Number);
    const note = (fault, numbers) => numbers.length > 0 && faults.push(`${name} ${fault} ${numbers.join()}`);
    const lost = [...acknowledged.keys()].filter((number) => !arrived.includes(number));
    note('lost', lost);
    note(
      'doubled',
      arrived.filter((number, i) => arrived.indexOf(number) !== i),
    );
    const ordered = arrived.filter((number) => keepsFailuresInOrder || acknowledged.has(number));
    note(
      'reordered',
      ordered.filter((number, i) => number < ordered[i - 1]),
    );
    let first;
    for (const [number, atMs] of acknowledged) {
      first = lost.includes(number) ? (first ?? atMs) : undefined;
      lossWindowMs = Math.max(lossWindowMs, atMs - (first ?? atMs));
    }
  }
  return { faults, lossWindowMs };
}
