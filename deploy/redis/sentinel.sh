#!/bin/sh
# Starts a Sentinel, which learns the present primary from the others. Arguments go to redis-server.
#
# A Sentinel looks names up on its only thread, and stops failing over for half a minute whenever that has stalled.
# So it is given only IP addresses.
. "$(dirname "$0")/shared.sh"
: "${REDIS_NODES:?must list every data node as HOST:PORT}" "${REDIS_SENTINELS:?must list every Sentinel as HOST:PORT}"
: "${REDIS_PORT:=26379}"

# Prints the primary that a replica follows, if any does.
primary_by_replicas() {
  for node in $REDIS_NODES; do
    # shellcheck disable=SC2046 # The reply is split into words.
    set -- $(ask "$node" role)
    if [ "${1:-}" = slave ] && [ "$2 $3" != "$NOWHERE" ]; then echo "$2:$3" && return; fi
  done
}

find_primary() {
  found=$(primary_by_sentinels)
  [ -n "$found" ] || found=$(primary_by_nodes)
  [ -n "$found" ] || found=$(primary_by_replicas)
  [ -n "$found" ] && resolved "$found"
}

# A node that joins has its former address forgotten, but not by a Sentinel that was starting just then.
forget_surplus_replicas() {
  most=$(($(echo "$REDIS_NODES" | wc -w) - 1))
  [ "$(ask_self sentinel replicas "$REDIS_NAME" | grep -cx name)" -gt $most ] || return 0
  watched=$(ask_self sentinel get-master-addr-by-name "$REDIS_NAME" | tr '\n' :)
  # It learns them again from the primary, so that must have them all.
  [ "$(ask "${watched%:}" info replication | replicas_in | wc -l)" -ne $most ] || ask_self sentinel reset "$REDIS_NAME"
}

keep_addresses_current() {
  # The name may still have given the address of this Sentinel's predecessor.
  self=$(confirmed_own_address)
  ask_self sentinel config set announce-ip "${self%:*}"
  while is_running; do
    forget_surplus_replicas
    sleep 3
  done
}

until primary=$(find_primary); do
  say 'waiting to hear of a primary'
  # shellcheck disable=SC2086 # One word for each server.
  if has_waited_long; then check_password_at $REDIS_NODES $REDIS_SENTINELS; fi
  sleep 0.5
done
self=$(own_address)

# Sentinels never forget each other, so one that returned under a new id would raise the majority.
id=$(printf %s "$REDIS_HOST:$REDIS_PORT" | sha1sum | cut -c 1-40)
config=$REDIS_DIR/sentinel.conf

# Names are still understood, since servers that were started by version 0.1.0 announce them.
umask 077
cat >"$config" <<EOF
port $REDIS_PORT
dir $(quoted "$REDIS_DIR")
sentinel myid $id
sentinel resolve-hostnames yes
sentinel announce-ip ${self%:*}
sentinel monitor $REDIS_NAME ${primary%:*} ${primary##*:} $(sentinel_majority)
sentinel down-after-milliseconds $REDIS_NAME $REDIS_DOWN_AFTER_MS
sentinel failover-timeout $REDIS_NAME $REDIS_DOWN_AFTER_MS
sentinel parallel-syncs $REDIS_NAME 1
EOF
if [ -n "$REDIS_PASSWORD" ]; then
  printf '%s %s\n' requirepass "$(quoted "$REDIS_PASSWORD")" \
    "sentinel auth-pass $REDIS_NAME" "$(quoted "$REDIS_PASSWORD")" >>"$config"
fi
# Sentinel learns of replicas only from the primary, which may be unavailable just now.
for node in $REDIS_NODES; do
  announced=$(ask "$node" config get replica-announce-ip | sed -n 2p)
  if [ -n "$announced" ] && [ "$(role_of "$node")" = slave ] && replica=$(resolved "$announced:${node##*:}"); then
    [ "$replica" = "$primary" ] || echo "sentinel known-replica $REDIS_NAME ${replica%:*} ${replica##*:}" >>"$config"
  fi
done

keep_addresses_current >/dev/null 2>&1 &
exec "$REDIS_SERVER" "$config" --sentinel "$@"
