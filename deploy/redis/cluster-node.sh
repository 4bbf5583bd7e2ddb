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

# This node's id, if it was a primary.
id=$([ ! -f "$table" ] || awk '$3 ~ /myself,master/ { print $1 }' "$table")

# Prints each other node's HOST:PORT, and the id of the primary that it followed.
other_nodes() { awk '$2 ~ /@/ && $3 !~ /myself/ { sub(/@.*/, "", $2); print $2, $4 }' "$table"; }

# Prints the replicas that still follow this node and may hold data. A node that is not running holds none.
heirs() {
  # The table can be behind on who follows whom, so every node is asked about itself.
  [ -z "$id" ] || other_nodes | while read -r node followed; do
    view=$(ask "$node" cluster nodes)
    [ "$view" != refused ] || continue
    followed=$(echo "$view" | awk -v last="$followed" '$3 ~ /myself/ { last = $4 } END { print last }')
    if [ "$followed" = "$id" ] && ! says_empty "$node"; then echo "$node"; fi
  done
}

# Whether some node knows this one as having no slots. Then a replica has been promoted, and silent ones do not matter.
was_replaced() {
  for node in $(other_nodes | cut -d ' ' -f 1); do
    ask "$node" cluster nodes | awk -v id="$id" '$1 == id && NF == 8 { found = 1 } END { exit !found }' && return
  done
  return 1
}

since=$(uptime_seconds)
while waiting=$(heirs) && [ -n "$waiting" ] && ! was_replaced; do
  if [ $(($(uptime_seconds) - since)) -ge $patience ]; then
    since=$(uptime_seconds)
    # shellcheck disable=SC2086 # One word for each replica.
    heir=$(most_advanced $waiting)
    [ -z "$heir" ] || say "promoting $heir: $(ask "$heir" cluster failover takeover)"
  fi
  say 'waiting for the cluster to promote a replica'
  # shellcheck disable=SC2086 # One word for each replica.
  if has_waited_long; then check_password_at $waiting; fi
  sleep 1
done

self=$(own_address)
run_node --cluster-enabled yes --cluster-node-timeout "$REDIS_DOWN_AFTER_MS" \
  --cluster-announce-ip "${self%:*}" --cluster-require-full-coverage no "$@"
