# Read by the start scripts beside it. docs/redis.md describes the variables.
set -eu

: "${REDIS_HOST:?must be the name or address at which others reach this server}"
: "${REDIS_NAME:=waystation}" "${REDIS_DIR:=/data}" "${REDIS_DOWN_AFTER_MS:=3000}" "${REDIS_PASSWORD:=}"
: "${REDIS_SERVER:=redis-server}" "${REDIS_CLI:=redis-cli}"

# A shell that is a container's first process would ignore these while it waits.
trap 'exit 0' TERM INT

say() { echo "${0##*/}: $*" >&2; }

# Redis reads a backslash or a quote within quotes only if it is escaped.
quoted() { printf '"%s"' "$(printf %s "$1" | sed 's/[\\"]/\\&/g')"; }

# ask HOST:PORT COMMAND... prints the reply, nothing if no server is there, or "silent" if one may be.
ask() (
  host=${1%:*} port=${1##*:}
  shift
  [ -z "$REDIS_PASSWORD" ] || export REDISCLI_AUTH="$REDIS_PASSWORD"
  if reply=$(timeout 2 "$REDIS_CLI" -h "$host" -p "$port" --raw "$@" 2>/dev/null </dev/null); then
    printf '%s\n' "$reply" | tr -d '\r'
  elif [ $? -ge 124 ]; then
    echo silent
  fi
)

# Succeeds unless the server is known to be unavailable or empty.
may_hold_data() {
  case $(ask "$1" dbsize) in '' | 0) return 1 ;; esac
}

# Prints the primary by the word of a Sentinel, else of a primary, else of a replica. In a new set it is the first node.
present_primary() (
  for sentinel in $REDIS_SENTINELS; do
    # shellcheck disable=SC2046 # The reply is split into words.
    set -- $(ask "$sentinel" sentinel get-master-addr-by-name "$REDIS_NAME")
    if [ $# -eq 2 ]; then echo "$1:$2" && return; fi
  done
  followed=${REDIS_NODES%% *}
  for node in $REDIS_NODES; do
    # shellcheck disable=SC2046
    set -- $(ask "$node" role)
    case ${1:-} in
      master) echo "$node" && return ;;
      slave) followed=$2:$3 ;;
    esac
  done
  echo "$followed"
)

# Becomes a data node. The settings go by standard input, which keeps the password off the command line.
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
EOF
}
