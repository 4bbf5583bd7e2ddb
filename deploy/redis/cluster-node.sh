#!/bin/sh
# Starts a Redis Cluster node. Arguments go to redis-server. REDIS_DIR must outlast a restart: it holds
# nodes.conf, the node's place in the cluster, and no data.
#
# A node always starts empty. If it came back as a primary, its replicas would copy that emptiness,
# so it stays away until one of them has been promoted.
. "$(dirname "$0")/shared.sh"
: "${REDIS_PORT:=6379}"
table=$REDIS_DIR/nodes.conf

# An election needs most primaries. If none has happened in this many seconds, they may all be waiting.
patience=$((REDIS_DOWN_AFTER_MS * 2 / 1000 + 4))

# Prints the replicas that still follow this node and may hold data.
heirs() {
  [ -f "$table" ] || return 0
  id=$(awk '$3 ~ /myself,master/ { print $1 }' "$table")
  # The table can be behind on who follows whom, so every node is asked about itself.
  [ -z "$id" ] || awk '$2 ~ /@/ && $3 !~ /myself/ { sub(/@.*/, "", $2); print $2, $4 }' "$table" |
    while read -r node followed; do
      view=$(ask "$node" cluster nodes)
      [ "$view" = silent ] || followed=$(echo "$view" | awk '$3 ~ /myself/ { print $4 }')
      if [ "$followed" = "$id" ] && may_hold_data "$node"; then echo "$node"; fi
    done
}

most_advanced() {
  for node in "$@"; do
    ask "$node" info replication | sed -n "s/^slave_repl_offset:\(.*\)/\1 $node/p"
  done | sort -rn | awk 'NR == 1 { print $2 }'
}

since=$(date +%s)
while waiting=$(heirs) && [ -n "$waiting" ]; do
  if [ $(($(date +%s) - since)) -ge $patience ]; then
    since=$(date +%s)
    # shellcheck disable=SC2086 # One word for each replica.
    heir=$(most_advanced $waiting)
    [ -z "$heir" ] || say "promoting $heir: $(ask "$heir" cluster failover takeover)"
  fi
  say 'waiting for the cluster to promote a replica'
  sleep 1
done

run_node --cluster-enabled yes --cluster-node-timeout "$REDIS_DOWN_AFTER_MS" \
  --cluster-announce-ip "$REDIS_HOST" --cluster-require-full-coverage no "$@"
