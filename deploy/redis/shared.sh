# Read by the scripts beside it. docs/redis.md describes the variables.
set -eu

: "${REDIS_HOST:?must be the name or address at which others reach this server}"
: "${REDIS_NAME:=waystation}" "${REDIS_DIR:=/data}" "${REDIS_DOWN_AFTER_MS:=3000}" "${REDIS_PASSWORD:=}"
: "${REDIS_SERVER:=redis-server}" "${REDIS_CLI:=redis-cli}" "${REDIS_NODES:=}" "${REDIS_SENTINELS:=}"
# A password from a file often ends in a line break, which this drops.
REDIS_PASSWORD=$(printf %s "$REDIS_PASSWORD")

# A shell that is a container's first process would ignore these while it waits.
trap 'exit 0' TERM INT

# What a node follows while it has no primary. Nothing can listen on port 0.
NOWHERE='127.0.0.1 0'
# How long a name may go on giving a pod's former address.
STALE_NAME_SECONDS=40

say() { echo "${0##*/}: $*" >&2; }

# Redis reads a backslash or a quote within quotes only if it is escaped.
quoted() { printf '"%s"' "$(printf %s "$1" | sed 's/[\\"]/\\&/g')"; }

# Seconds that no clock step changes.
uptime_seconds() { cut -d . -f 1 /proc/uptime; }

# ask HOST:PORT COMMAND... prints the reply, "refused" if nothing listens there, or else "silent".
ask() (
  host=${1%:*} port=${1##*:}
  shift
  [ -z "$REDIS_PASSWORD" ] || export REDISCLI_AUTH="$REDIS_PASSWORD"
  if reply=$(timeout 2 "$REDIS_CLI" -h "$host" -p "$port" --raw "$@" 2>&1 </dev/null); then
    printf '%s\n' "$reply" | tr -d '\r'
  else
    case $reply in *'Connection refused'*) echo refused ;; *) echo silent ;; esac
  fi
)

# Asks this container's own server, without a look-up unless it is bound to one address.
ask_self() (
  case $REDIS_HOST in 127.*) here=$REDIS_HOST ;; *) here=127.0.0.1 ;; esac
  reply=$(ask "$here:$REDIS_PORT" "$@")
  if [ "$reply" = refused ]; then ask "$REDIS_HOST:$REDIS_PORT" "$@"; else printf '%s\n' "$reply"; fi
)

# Names each of these servers that refuses the password, which a wait for them would otherwise hide.
check_password_at() {
  for peer in "$@"; do
    if ask "$peer" ping | grep -qE 'WRONGPASS|NOAUTH'; then echo "$peer"; fi &
  done | while read -r peer; do say "$peer does not accept REDIS_PASSWORD"; done
}

# For a loop that waits. Succeeds each time that it has waited ten seconds more.
has_waited_long() {
  : "${waiting_since:=$(uptime_seconds)}"
  [ $(($(uptime_seconds) - waiting_since)) -ge 10 ] && waiting_since=$(uptime_seconds)
}

role_of() { ask "$1" role | head -n 1; }

# Prints the value of a field of INFO, which it reads from its input.
info_field() { sed -n "s/^$1://p"; }

# Succeeds only if the server itself says that it holds nothing. One that does not answer may hold data.
says_empty() { [ "$(ask "$1" info keyspace)" = '# Keyspace' ]; }

# Prints HOST:PORT with an IP address for the host, or fails.
resolved() (
  host=${1%:*}
  case $host in
    *:*) ;;
    *[!0-9.]*) host=$({ timeout 2 getent ahostsv4 "$host" || timeout 2 getent hosts "$host"; } | awk 'NR == 1 { print $1 }') ;;
  esac
  [ -n "$host" ] && echo "$host:${1##*:}"
)

# Prints this server's own HOST:PORT, as `resolved` does, once its name resolves.
own_address() {
  until resolved "$REDIS_HOST:$REDIS_PORT"; do
    say "waiting for $REDIS_HOST to resolve"
    sleep 1
  done
}

# The same once this server runs, and answers there. Some networks let no pod reach its own Service, hence the limit.
confirmed_own_address() (
  until run=$(ask_self info server | info_field run_id) && [ -n "$run" ]; do
    is_running || exit 1
    sleep 0.1
  done
  give_up_at=$(($(uptime_seconds) + STALE_NAME_SECONDS))
  while is_running; do
    if address=$(resolved "$REDIS_HOST:$REDIS_PORT"); then
      found=$(ask "$address" info server | info_field run_id)
      if [ "$found" = "$run" ] || [ "$(uptime_seconds)" -ge $give_up_at ]; then echo "$address" && exit; fi
    fi
    say "waiting for $REDIS_HOST to lead here"
    sleep 1
  done
  exit 1
)

# For work in the background of a script that has become the server.
is_running() { kill -0 $$ 2>/dev/null; }

# Becomes a data node. The settings go by standard input, which keeps the password off the command line.
# MORE_SETTINGS are added to them.
run_node() {
  exec "$REDIS_SERVER" "$@" - <<EOF
port $REDIS_PORT
dir $(quoted "$REDIS_DIR")
protected-mode no
requirepass $(quoted "$REDIS_PASSWORD")
masterauth $(quoted "$REDIS_PASSWORD")
save ""
appendonly no
maxmemory ${REDIS_MAXMEMORY:-0}
maxmemory-policy noeviction
repl-diskless-sync yes
repl-diskless-sync-delay 0
repl-diskless-load swapdb
repl-backlog-size 16mb
${MORE_SETTINGS:-}
EOF
}

# Prints the one of these replicas that has most of its primary's writes.
most_advanced() {
  for node in "$@"; do
    ask "$node" info replication | sed -n "s/^slave_repl_offset:\(.*\)/\1 $node/p"
  done | sort -rn | awk 'NR == 1 { print $2 }'
}

# Prints this primary's replicas, as they announce themselves.
replicas_in() { sed -n 's/^slave[0-9]*:ip=\(.*\),port=\([0-9]*\),.*/\1:\2/p'; }

sentinel_majority() { echo $(($(echo "$REDIS_SENTINELS" | wc -w) / 2 + 1)); }

# Prints the epoch, the primary and its run id, by the Sentinel that knows of the latest failover, if any answers.
latest_view_of_sentinels() {
  for sentinel in $REDIS_SENTINELS; do
    ask "$sentinel" sentinel master "$REDIS_NAME" |
      awk 'NR % 2 { key = $0; next } { is[key] = $0 } END { if (is["ip"] != "") print is["config-epoch"], is["ip"] ":" is["port"], is["runid"] }' &
  done | sort -rn | head -n 1
}

primary_by_sentinels() { latest_view_of_sentinels | cut -d ' ' -f 2; }

# Prints a line for each replica that a Sentinel knows: its HOST:PORT and its flags.
replicas_known_to() {
  ask "$1" sentinel replicas "$REDIS_NAME" |
    awk 'NR % 2 { key = $0; next } key == "name" { name = $0 } key == "flags" { print name, $0 }'
}

# Prints the first node that acts as a primary, if any.
primary_by_nodes() {
  for node in $REDIS_NODES; do
    if [ "$(role_of "$node")" = master ]; then echo "$node" && return; fi
  done
}
