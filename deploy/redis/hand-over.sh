#!/bin/sh
# Run before a planned stop of a data node. If that is a primary, a replica takes over first, with every write.
. "$(dirname "$0")/shared.sh"
: "${REDIS_PORT:=6379}"

TRIES=10
# How long writes may be paused for a replica to catch up.
CATCH_UP_MS=1500

is_primary() { [ "$(ask_self role | head -n 1)" = master ]; }
is_replica() { ! is_primary; }

# Repeats a command until it succeeds, for about three seconds.
soon() {
  give_up_at=$(($(uptime_seconds) + 3))
  until "$@"; do
    [ "$(uptime_seconds)" -lt $give_up_at ] || return 1
    sleep 0.02
  done
}

own_replicas() { ask_self info replication | replicas_in; }

# A replica that is still joining refuses PING, and must not be promoted.
best_replica() {
  # shellcheck disable=SC2046 # One word for each replica.
  most_advanced $(for replica in $(own_replicas); do [ "$(ask "$replica" ping)" != PONG ] || echo "$replica"; done)
}

failover_has_ended() { [ "$(ask_self info replication | info_field master_failover_state)" = no-failover ]; }

# Redis pauses writes, and swaps the roles once the replica has them all. There are never two primaries.
swap_roles_with() {
  ask_self failover to "${1%:*}" "${1##*:}" timeout $CATCH_UP_MS
  soon failover_has_ended || ask_self failover abort
}

# Prints a field of the first entry in a Sentinel's reply, which it reads from its input.
sentinel_field() { awk -v name="$1" 'NR % 2 { key = $0; next } key == name { print; exit }'; }

# Prints the epoch of the latest failover that any Sentinel knows, and succeeds if that made this node the primary.
# A Sentinel may know it by a name, or not know its run id yet, so either of the two is enough.
epoch_if_watched() {
  run=$(ask_self info server | info_field run_id)
  self=$(ask_self config get replica-announce-ip | sed -n 2p):$REDIS_PORT
  # shellcheck disable=SC2046 # The reply is split into words.
  set -- $(latest_view_of_sentinels)
  { [ "${2:-}" = "$self" ] || [ "${3:-none}" = "$run" ]; } && echo "$1"
}

# Tells a Sentinel of the new primary as its peers would: by a hello message with a later epoch. It must be in
# the name of a known peer, or the Sentinel would count one more. SENTINEL FAILOVER would hold writes up for a
# second or two, since it polls for its own promotion.
announce_to() {
  peers=$(ask "$1" sentinel sentinels "$REDIS_NAME")
  peer=$(for field in ip port runid; do echo "$peers" | sentinel_field $field; done | tr '\n' ,)
  [ -n "$peer" ] || return 0
  ask "$1" publish __sentinel__:hello "$peer$epoch,$REDIS_NAME,${primary%:*},${primary##*:},$epoch"
}

# Has the Sentinels and the other replicas follow the node that this one has swapped roles with.
announce_primary() {
  # shellcheck disable=SC2046 # The reply is split into words.
  set -- $(ask_self role)
  [ "$1" = slave ] && primary=$(resolved "$2:$3") && [ "$(role_of "$primary")" = master ] || return 1
  for sentinel in $REDIS_SENTINELS; do announce_to "$sentinel" & done
  for replica in $replicas; do
    [ "$replica" = "$2:$3" ] || ask "$replica" replicaof "${primary%:*}" "${primary##*:}" &
  done
  wait
}

# Only the node that the Sentinels watch may name a successor: any other primary has been replaced already.
# If it is a replica, a hand-over was cut short, and this finishes it.
by_sentinel() {
  epoch=$(epoch_if_watched) || { is_replica; return; }
  epoch=$((epoch + 1))
  replicas=$(own_replicas)
  if is_primary; then
    heir=$(best_replica)
    [ -n "$heir" ] && swap_roles_with "$heir" || return 1
  fi
  announce_primary && ! epoch_if_watched
}

by_cluster() {
  is_primary || return 0
  ask "$(best_replica)" cluster failover
  soon is_replica
}

for _ in $(seq $TRIES); do
  if [ -n "$REDIS_SENTINELS" ]; then by_sentinel; else by_cluster; fi >/dev/null && exit 0
  is_replica || [ -n "$(own_replicas)" ] || break
  sleep 1
done
say 'no replica has taken over'
exit 1
