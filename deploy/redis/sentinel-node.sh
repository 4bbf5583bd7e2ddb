#!/bin/sh
# Starts a data node that Sentinel manages. Arguments go to redis-server.
#
# A node always starts empty. If it came back as the primary, its replicas would copy that emptiness. So it starts
# as a replica of nothing, which cannot be copied, and refuses PING, so that no Sentinel counts on it. It can still
# tell its peers that it is empty. It joins in the background, and answers PING once it has the data.
. "$(dirname "$0")/shared.sh"
: "${REDIS_NODES:?must list every data node as HOST:PORT}" "${REDIS_SENTINELS:?must list every Sentinel as HOST:PORT}"
: "${REDIS_PORT:=6379}"

all_others_say_empty() {
  for node in $REDIS_NODES; do
    [ "$node" = "$REDIS_HOST:$REDIS_PORT" ] || says_empty "$node" || return 1
  done
}

has_data() {
  ask_self info replication keyspace | grep -qE '^(master_link_status:up|db[0-9]+:)'
}

# Makes every Sentinel watch this node. All forget their primary first, or they would teach it to each other again.
redirect_sentinels() {
  for sentinel in $REDIS_SENTINELS; do ask "$sentinel" sentinel remove "$REDIS_NAME"; done
  for sentinel in $REDIS_SENTINELS; do
    ask "$sentinel" sentinel monitor "$REDIS_NAME" "${self%:*}" "$REDIS_PORT" "$(sentinel_majority)"
    ask "$sentinel" sentinel set "$REDIS_NAME" down-after-milliseconds "$REDIS_DOWN_AFTER_MS" \
      failover-timeout "$REDIS_DOWN_AFTER_MS" auth-pass "$REDIS_PASSWORD"
  done
}

# In a set that is wholly empty, the primary is the node that the Sentinels watch, or else the first.
become_first_primary() {
  watched=$1 chosen=$1
  all_others_say_empty || return 1
  [ -n "$watched" ] && { [ "$watched" = "$self" ] || says_empty "$watched"; } || chosen=${REDIS_NODES%% *}
  [ "$chosen" = "$REDIS_HOST:$REDIS_PORT" ] || [ "$(resolved "$chosen")" = "$self" ] || return 1
  say 'every node is empty, so this one becomes the primary'
  ask_self replicaof no one
  [ -z "$watched" ] || [ "$watched" = "$chosen" ] || redirect_sentinels
}

# A Sentinel never promotes a replica that lost its primary long before that Sentinel started, in case another is
# newer. Once every node answers, the newest is known, and following anew makes it forget when it lost its primary.
make_best_replica_eligible() {
  holders=
  for node in $REDIS_NODES; do
    [ "$(role_of "$node")" = slave ] || return 1
    says_empty "$node" || holders="$holders $node"
  done
  # shellcheck disable=SC2086 # One word for each replica.
  best=$(most_advanced $holders)
  [ -n "$best" ] || return 1
  # shellcheck disable=SC2046 # The reply is split into words.
  set -- $(ask "$best" role)
  [ "$1" = slave ] && [ "$4" != connected ] || return 1
  say "letting Sentinel promote $best, which has the newest data"
  ask "$best" replicaof no one
  ask "$best" replicaof "$2" "$3"
}

# A Sentinel that knew a node under two addresses could make it a replica of itself.
forget_former_addresses() {
  attached=$(ask "$1" info replication | replicas_in)
  current=$(for node in $REDIS_NODES; do resolved "$node" || true; done)
  for sentinel in $REDIS_SENTINELS; do
    if replicas_known_to "$sentinel" | cut -d ' ' -f 1 | grep -qvxF "$(printf '%s\n%s' "$attached" "$current")"; then
      ask "$sentinel" sentinel reset "$REDIS_NAME"
      # One at a time, so that the others can fail over meanwhile.
      sleep 1
    fi
  done
}

join() {
  self=$(confirmed_own_address)
  ask_self config set replica-announce-ip "${self%:*}"
  followed=
  until has_data; do
    is_running || return
    watched=$(primary_by_sentinels)
    primary=$watched
    [ -n "$primary" ] && [ "$(role_of "$primary")" = master ] || primary=$(primary_by_nodes)
    if [ -n "$primary" ] && primary=$(resolved "$primary"); then
      ask_self replicaof "${primary%:*}" "${primary##*:}"
      followed=$primary
      sleep 0.3
    elif become_first_primary "$watched"; then
      followed=
      break
    else
      say 'waiting for Sentinel to promote a replica, or for every node to answer that it is empty'
      if has_waited_long; then
        # shellcheck disable=SC2086 # One word for each server.
        check_password_at $REDIS_NODES $REDIS_SENTINELS
        make_best_replica_eligible || true
      fi
      sleep 1
    fi
  done
  [ -z "$followed" ] || forget_former_addresses "$followed"
  ask_self acl setuser default +ping
  say joined
}

if [ -n "$REDIS_PASSWORD" ]; then login=$(quoted ">$REDIS_PASSWORD"); else login=nopass; fi
MORE_SETTINGS="replicaof $NOWHERE
replica-serve-stale-data no
user default on $login ~* &* +@all -ping"
join >/dev/null &
run_node "$@"
