#!/bin/sh
# Succeeds if this node or Sentinel could do its part in a failover now. A rollout waits for that before it stops the next.
# Its argument is `node` or `sentinel`.
. "$(dirname "$0")/shared.sh"

sentinel_is_ready() {
  ask_self sentinel ckquorum "$REDIS_NAME" | grep -q '^OK' &&
    ask_self sentinel replicas "$REDIS_NAME" | grep -qx slave
}

# Prints a line for each Sentinel that has this node as its primary, or as a replica that it could promote.
sentinels_that_count_on() {
  for sentinel in $REDIS_SENTINELS; do
    {
      ask "$sentinel" sentinel get-master-addr-by-name "$REDIS_NAME" | tr '\n' : | sed 's/:$/ master\n/'
      replicas_known_to "$sentinel"
    } | grep -xF -e "$1 master" -e "$1 slave" | head -n 1 &
  done
}

# After a failover, a replica can still follow the former primary for a while.
is_or_follows_primary() {
  # shellcheck disable=SC2046 # The reply is split into words.
  set -- $(ask_self role)
  [ "$1" = master ] || { [ "${4:-}" = connected ] && [ "$(role_of "$2:$3")" = master ]; }
}

node_is_ready() {
  [ "$(ask_self ping)" = PONG ] && is_or_follows_primary || return 1
  if [ -z "$REDIS_SENTINELS" ]; then
    ask_self cluster info | grep -qx cluster_state:ok
  else
    self=$(ask_self config get replica-announce-ip | sed -n 2p):$REDIS_PORT
    [ "$(sentinels_that_count_on "$self" | wc -l)" -ge "$(sentinel_majority)" ]
  fi
}

case ${1:-} in
  node) : "${REDIS_PORT:=6379}" && node_is_ready ;;
  sentinel) : "${REDIS_PORT:=26379}" && sentinel_is_ready ;;
  *) say 'give node or sentinel' && exit 2 ;;
esac
