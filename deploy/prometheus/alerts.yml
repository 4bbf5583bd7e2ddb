# docs/runbook.md says what to do about each alert. `namespace` keeps relays that share a Prometheus apart.
groups:
  - name: waystation
    rules:
      - alert: WaystationReplicaDown
        expr: up == 0 and on (job, instance) last_over_time(waystation_ready[1d])
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} does not answer scrapes.'

      - alert: WaystationAbsent
        expr: absent(waystation_ready)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No replica is reporting.

      - alert: WaystationNotReady
        expr: waystation_ready == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is not ready.'

      - alert: WaystationRoleGone
        expr: max by (namespace, role) (waystation_replicas) == 0 and max by (namespace, role) (max_over_time(waystation_replicas[1d])) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'No replica runs {{ $labels.role }}.'

      - alert: WaystationRedisUnreachable
        expr: waystation_engine_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot use Redis.'

      - alert: WaystationRedisSlow
        expr: histogram_quantile(0.99, sum by (namespace, le) (rate(waystation_redis_round_trip_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One Redis round trip in a hundred takes over 100 ms.

      - alert: WaystationRedisMemoryHigh
        expr: max by (namespace) (waystation_redis_fullest_shard_ratio) > 0.6
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A Redis shard is over 60% of maxmemory. Mail is refused at 70%.

      - alert: WaystationStorageHigh
        expr: max by (namespace) (waystation_stored_bytes / waystation_capacity_bytes) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Mail and files take over 85% of the capacity.

      - alert: WaystationRefusingMail
        expr: sum by (namespace, role, reason) (rate(waystation_drops_total{reason="relay_full"}[5m])) > 0.1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.role }} has no room for new mail.'

      - alert: WaystationFaults
        expr: sum by (namespace, role) (increase(waystation_drops_total{reason="fault"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.role }} met an unexpected error.'

      - alert: WaystationSheddingLoad
        expr: sum by (namespace, role, reason) (rate(waystation_drops_total{reason=~".*backlog|overloaded|queue_full|link_limit|connection_limit"}[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.role }} is shedding load: {{ $labels.reason }}.'

      - alert: WaystationSaturated
        expr: rate(waystation_event_loop_busy_seconds_total[5m]) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is busy over 85% of the time.'

      - alert: WaystationZaxSlow
        expr: histogram_quantile(0.99, sum by (namespace, le) (rate(waystation_zax_request_seconds_bucket[5m]))) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One Zax request in a hundred takes over 500 ms.

      - alert: WaystationDifficultyHigh
        expr: max by (namespace) (waystation_zax_difficulty) >= 12
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Every Zax login takes 12 bits of work or more.

      - alert: WaystationWakeUpsFailing
        expr: sum by (namespace) (rate(waystation_wake_requests_total{result=~"rejected|unavailable"}[5m])) / sum by (namespace) (rate(waystation_wake_requests_total[5m])) > 0.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over half of all wake-up requests fail.

      - alert: WaystationTlsReloadFailed
        expr: waystation_tls_reload_failed == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot load its new certificate.'

      - alert: WaystationTlsExpiring
        expr: waystation_tls_expiry_timestamp_seconds > 0 and waystation_tls_expiry_timestamp_seconds - time() < 14 * 86400
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The certificate of {{ $labels.instance }} expires within 14 days.'

      - alert: WaystationAccessFileBad
        expr: waystation_access_bad_files > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot use a changed list or key file.'

      - alert: WaystationDoctorFailing
        expr: waystation_doctor_up == 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "The doctor's {{ $labels.check }} check fails."

      - alert: WaystationRoomTunnelsBreaking
        expr: sum by (namespace) (rate(waystation_drops_total{reason="tunnel_broken"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Tunnels between the room's replicas keep breaking.

      - alert: WaystationPubStorageHigh
        expr: max by (namespace) (waystation_ssb_pub_stored_bytes / waystation_ssb_pub_capacity_bytes) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Feeds take over 85% of the pub's capacity.

      - alert: WaystationPubBlobsHigh
        expr: max by (namespace) (waystation_ssb_pub_blob_bytes / waystation_ssb_pub_blob_capacity_bytes) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Blobs take over 85% of the pub's room for them.

      - alert: WaystationPubFeedShrank
        expr: max by (namespace) (waystation_ssb_pub_own_sequence) < max by (namespace) (max_over_time(waystation_ssb_pub_own_sequence[1d]))
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The pub's own feed is shorter than it was.

      - alert: WaystationLightUsersRefused
        expr: sum by (namespace, pool) (rate(waystation_pool_light_refusals_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The {{ $labels.pool }} pool is refusing clients that use little of it.'
