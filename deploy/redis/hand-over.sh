#!/bin/sh
# Run before a planned stop of a data node. If that is a primary, a replica takes over first, with every write.
. "$(dirname "$0")/shared.sh"
: "${REDIS_PORT:=6379}"

TRIES=10
# Writes resume by themselves after this long, should this script be killed.
PAUSE_MS=12000

is_primary() { [ "$(ask_self role | head -n 1)" = master ]; }
is_replica() { ! is_primary; }

# Repeats a command until it succeeds, for about three seconds.
soon() {
  give_up_at=$(($(uptime_seconds) + 3))
  until "$@"; do
    [ "$(uptime_seconds)" -lt $give_up_at ] || return 1
    sleep 0.05
  done
}

replicas_have_all() {
  written=$(ask_self info replication | info_field master_repl_offset)
  for replica in $replicas; do
    [ "$(ask "$replica" info replication | info_field slave_repl_offset)" = "$written" ] || return 1
  done
}

# Sentinel takes a second to notice its own promotion. A replica that stayed here meanwhile could need a full copy.
follow_promoted() {
  for promoted in $replicas; do
    [ "$(role_of "$promoted")" = master ] || continue
    for replica in $replicas; do
      [ "$replica" = "$promoted" ] || ask "$replica" replicaof "${promoted%:*}" "${promoted##*:}"
    done
    return 0
  done
  return 1
}

watched_by() { ask "$1" sentinel get-master-addr-by-name "$REDIS_NAME" | tr '\n' ' '; }
has_switched() { now=$(watched_by "$sentinel") && [ "$now" != "$before" ] && [ "$now" != 'silent ' ]; }

# Sentinel would promote a replica while this node still takes writes, so they are paused first.
by_sentinel() {
  for name in $REDIS_SENTINELS; do
    sentinel=$(resolved "$name") && [ "$(ask "$sentinel" ping)" = PONG ] || continue
    before=$(watched_by "$sentinel")
    ask_self client pause $PAUSE_MS write
    soon replicas_have_all || say 'a replica is behind'
    if [ "$(ask "$sentinel" sentinel failover "$REDIS_NAME")" = OK ] && { soon follow_promoted || true; } && soon has_switched; then
      # shellcheck disable=SC2086 # A host and a port.
      ask_self replicaof $NOWHERE
    fi
    ask_self client unpause
    is_primary || return 0
  done
  return 1
}

by_cluster() {
  # shellcheck disable=SC2086 # One word for each replica.
  ask "$(most_advanced $replicas)" cluster failover
  soon is_replica
}

for _ in $(seq $TRIES); do
  is_primary || exit 0
  replicas=$(ask_self info replication | replicas_in)
  [ -n "$replicas" ] || break
  if [ -n "$REDIS_SENTINELS" ]; then by_sentinel; else by_cluster; fi >/dev/null && exit 0
  sleep 1
done
say 'no replica has taken over'
exit 1
