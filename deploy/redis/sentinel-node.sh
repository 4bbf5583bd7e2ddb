#!/bin/sh
# Starts a data node that Sentinel manages. Arguments go to redis-server.
#
# A node always starts empty. If it came back as the primary, its replicas would copy that emptiness,
# so it stays away until one of them has been promoted.
. "$(dirname "$0")/shared.sh"
: "${REDIS_NODES:?must list every data node as HOST:PORT}" "${REDIS_SENTINELS:?must list every Sentinel as HOST:PORT}"
: "${REDIS_PORT:=6379}"
self=$REDIS_HOST:$REDIS_PORT

others_may_hold_data() {
  for node in $REDIS_NODES; do
    if [ "$node" != "$self" ] && may_hold_data "$node"; then return 0; fi
  done
  return 1
}

while :; do
  primary=$(present_primary)
  if [ "$primary" != "$self" ] || ! others_may_hold_data; then break; fi
  say 'waiting for Sentinel to promote a replica'
  sleep 1
done

[ "$primary" = "$self" ] || set -- --replicaof "${primary%:*}" "${primary##*:}" "$@"
run_node --replica-announce-ip "$REDIS_HOST" "$@"
