# The four roles, a memory-only Redis, Prometheus and Grafana on one machine. See docs/deploying.md.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']

x-role: &role
  <<: *confined
  image: waystation:local
  pull_policy: never
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  # Equal limits leave no swap, which would put session keys on a disk.
  mem_limit: 1g
  memswap_limit: 1g
  ulimits:
    core: 0
    nofile: 262144
  networks: [default, mail]
  depends_on:
    identity: { condition: service_completed_successfully }
    redis: { condition: service_healthy }
  # Every WAYSTATION_ setting in .env reaches the roles.
  env_file: [{ path: .env, required: false }]
  environment:
    WAYSTATION_REDIS: ${WAYSTATION_REDIS:-redis://redis:6379}
    # As many as fit mem_limit.
    WAYSTATION_ZAX_MAX_CONNECTIONS: ${WAYSTATION_ZAX_MAX_CONNECTIONS:-60000}
    WAYSTATION_PUBLIC_HOST: ${WAYSTATION_PUBLIC_HOST:-${PUBLIC_HOST:-127.0.0.1}}
    WAYSTATION_ZAX_URL: ${WAYSTATION_ZAX_URL:-${ZAX_URL:-}}
    WAYSTATION_TELEHASH_HTTP_URL: ${WAYSTATION_TELEHASH_HTTP_URL:-${TELEHASH_HTTP_URL:-}}
    WAYSTATION_TRUSTED_PROXIES: ${WAYSTATION_TRUSTED_PROXIES:-${TRUSTED_PROXIES:-}}

services:
  # Builds the image, makes the identity and its keyless copy on first use, and exits.
  identity:
    <<: *confined
    build: .
    image: waystation:local
    network_mode: none
    command: [identity, --keyless-copy, /var/lib/waystation-keyless]
    volumes: ['identity:/var/lib/waystation', 'keyless:/var/lib/waystation-keyless']

  gateway:
    <<: *role
    command: [up, --roles, gateway]
    volumes: ['keyless:/var/lib/waystation:ro']
    ports:
      - '${BIND:-127.0.0.1}:42424:42424/udp'
      - '${BIND:-127.0.0.1}:42424:42424/tcp'
      - '${HTTP_BIND:-127.0.0.1}:42425:42425'

  router:
    <<: *role
    command: [up, --roles, router]
    volumes: ['identity:/var/lib/waystation:ro']

  box-cache:
    <<: *role
    command: [up, --roles, box-cache]
    volumes: ['keyless:/var/lib/waystation:ro']

  zax-relay:
    <<: *role
    command: [up, --roles, zax-relay]
    volumes: ['keyless:/var/lib/waystation:ro']
    ports: ['${HTTP_BIND:-127.0.0.1}:8080:8080']

  redis:
    <<: *confined
    image: redis:7.4-alpine
    user: redis
    restart: unless-stopped
    command: [redis-server, --save, '', --appendonly, 'no', --maxmemory, 1gb, --maxmemory-policy, noeviction]
    tmpfs: [/data]
    mem_limit: 1536m
    memswap_limit: 1536m
    ulimits:
      core: 0
    networks: [mail]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ['127.0.0.1:9090:9090']
    volumes:
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ['127.0.0.1:3000:3000']
    # It only shows the dashboard, so it has no account and no password to leave at a default.
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_AUTH_DISABLE_LOGIN_FORM: 'true'
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: 'true'
      GF_ANALYTICS_REPORTING_ENABLED: 'false'
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/waystation.json
    tmpfs: [/tmp]
    volumes:
      - ./deploy/compose/grafana-datasource.yml:/etc/grafana/provisioning/datasources/waystation.yml:ro
      - ./deploy/compose/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/waystation.yml:ro
      - ./deploy/grafana/waystation.json:/etc/grafana/dashboards/waystation.json:ro
      - grafana:/var/lib/grafana

networks:
  mail:
    internal: true

volumes:
  identity:
  keyless:
  prometheus:
  grafana:
