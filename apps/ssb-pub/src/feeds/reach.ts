import type { FeedLinks } from './records.js';

export interface ReachBounds {
  readonly hops: number;
  readonly maxFeeds: number;
}

export interface Reach {
  /** Each feed and its distance, nearest first. */
  readonly feeds: ReadonlyMap<string, number>;
  /** Whether `maxFeeds` left some feeds out. */
  readonly isTruncated: boolean;
}

/**
 * Walks the follow graph. A subfeed is as near as its owner. A block beats a follow by someone farther away,
 * and yields to one by someone as near, so a block by the root is final.
 */
export async function reachFrom(
  root: string,
  { hops, maxFeeds }: ReachBounds,
  linksOf: (feeds: readonly string[]) => Promise<readonly FeedLinks[]>,
): Promise<Reach> {
  const feeds = new Map([[root, 0]]);
  const blocked = new Set<string>();
  let isTruncated = false;

  const admit = (sources: readonly FeedLinks[], wanted: 'follow' | 'subfeed', distance: number): string[] => {
    const admitted: string[] = [];
    for (const links of sources) {
      for (const [feed, kind] of links) {
        if (kind !== wanted || feeds.has(feed) || blocked.has(feed)) continue;
        if (feeds.size >= maxFeeds) isTruncated = true;
        else admitted.push(feed);
        if (!isTruncated) feeds.set(feed, distance);
      }
    }
    return admitted;
  };

  let found = [root];
  for (let distance = 0; found.length > 0; distance++) {
    let ring: readonly FeedLinks[] = [];
    while (found.length > 0) {
      const links = await linksOf(found);
      ring = ring.concat(links);
      found = admit(links, 'subfeed', distance);
    }
    if (distance === hops) break;
    found = admit(ring, 'follow', distance + 1);
    for (const links of ring) {
      for (const [feed, kind] of links) if (kind === 'block') blocked.add(feed);
    }
  }
  return { feeds, isTruncated };
}
