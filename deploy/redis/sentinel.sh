#!/bin/sh
# Starts a Sentinel, which learns the present primary from the others. Arguments go to redis-server.
. "$(dirname "$0")/shared.sh"
: "${REDIS_NODES:?must list every data node as HOST:PORT}" "${REDIS_SENTINELS:?must list every Sentinel as HOST:PORT}"
: "${REDIS_PORT:=26379}"

primary=$(present_primary)

# Sentinels never forget each other, so one that returned under a new id would raise the majority.
id=$(printf %s "$REDIS_HOST:$REDIS_PORT" | sha1sum | cut -c 1-40)
majority=$(($(echo "$REDIS_SENTINELS" | wc -w) / 2 + 1))
config=$REDIS_DIR/sentinel.conf

umask 077
cat >"$config" <<EOF
port $REDIS_PORT
dir $(quoted "$REDIS_DIR")
sentinel myid $id
sentinel resolve-hostnames yes
sentinel announce-hostnames yes
sentinel announce-ip $REDIS_HOST
sentinel monitor $REDIS_NAME ${primary%:*} ${primary##*:} $majority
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
  if [ "$node" != "$primary" ] && [ "$(ask "$node" role | head -n 1)" = slave ]; then
    echo "sentinel known-replica $REDIS_NAME ${node%:*} ${node##*:}" >>"$config"
  fi
done

exec "$REDIS_SERVER" "$config" --sentinel "$@"
