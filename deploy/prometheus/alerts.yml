# docs/runbook.md says what to do about each alert. `namespace` keeps relays that share a Prometheus apart.
# Set the external label `waystation_docs` to the URL of your copy of that folder, and each alert links to its entry.
groups:
  - name: waystation
    rules:
      - alert: WaystationReplicaDown
        expr: up == 0 and on (job, instance) last_over_time(waystation_ready[1d])
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} does not answer scrapes.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationreplicadown'

      - alert: WaystationAbsent
        expr: absent(waystation_ready)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No replica is reporting.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationabsent'

      - alert: WaystationNotReady
        expr: waystation_ready == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is not ready.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationnotready'

      - alert: WaystationRoleGone
        expr: max by (namespace, role) (waystation_replicas) == 0 and max by (namespace, role) (max_over_time(waystation_replicas[1d])) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'No replica runs {{ $labels.role }}.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationrolegone'

      - alert: WaystationRedisUnreachable
        expr: waystation_engine_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot use Redis.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationredisunreachable'

      - alert: WaystationRedisSlow
        expr: histogram_quantile(0.99, sum by (namespace, le) (rate(waystation_redis_round_trip_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One Redis round trip in a hundred takes over 100 ms.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationredisslow'

      - alert: WaystationRedisMemoryHigh
        expr: max by (namespace) (waystation_redis_fullest_shard_ratio) > 0.6
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A Redis shard is over 60% of maxmemory. Mail is refused at 70%.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationredismemoryhigh'

      - alert: WaystationStorageHigh
        expr: max by (namespace) (waystation_stored_bytes / waystation_capacity_bytes) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Mail and files take over 85% of the capacity.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationstoragehigh'

      - alert: WaystationRefusingMail
        expr: sum by (namespace, role, reason) (rate(waystation_drops_total{reason="relay_full"}[5m])) > 0.1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.role }} has no room for new mail.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationrefusingmail'

      - alert: WaystationFaults
        expr: sum by (namespace, role) (increase(waystation_drops_total{reason="fault"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.role }} met an unexpected error.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationfaults'

      - alert: WaystationSheddingLoad
        expr: sum by (namespace, role, reason) (rate(waystation_drops_total{reason=~".*backlog|overloaded|queue_full|link_limit|connection_limit"}[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.role }} is shedding load: {{ $labels.reason }}.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationsheddingload'

      - alert: WaystationSaturated
        expr: rate(waystation_event_loop_busy_seconds_total[5m]) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is busy over 85% of the time.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationsaturated'

      - alert: WaystationZaxSlow
        expr: histogram_quantile(0.99, sum by (namespace, le) (rate(waystation_zax_request_seconds_bucket[5m]))) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One Zax request in a hundred takes over 500 ms.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationzaxslow'

      - alert: WaystationDifficultyHigh
        expr: max by (namespace) (waystation_zax_difficulty) >= 12
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Every Zax login takes 12 bits of work or more.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationdifficultyhigh'

      - alert: WaystationWakeUpsFailing
        # The long windows are for a quiet relay, whose rate is often zero.
        expr: >-
          sum by (namespace) (rate(waystation_wake_requests_total{result=~"rejected|unavailable"}[5m])) / sum by (namespace) (rate(waystation_wake_requests_total[5m])) > 0.5
          or sum by (namespace) (increase(waystation_wake_requests_total{result=~"rejected|unavailable"}[6h])) > 1.5
          unless sum by (namespace) (increase(waystation_wake_requests_total{result="sent"}[6h])) > 0
          or sum by (namespace) (increase(waystation_wake_requests_total{result=~"rejected|unavailable"}[7d])) > 1.5
          unless sum by (namespace) (increase(waystation_wake_requests_total{result="sent"}[7d])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over half of all wake-up requests fail.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationwakeupsfailing'

      - alert: WaystationTlsReloadFailed
        expr: waystation_tls_reload_failed == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot load its new certificate.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationtlsreloadfailed'

      - alert: WaystationTlsExpiring
        expr: waystation_tls_expiry_timestamp_seconds > 0 and waystation_tls_expiry_timestamp_seconds - time() < 14 * 86400
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The certificate of {{ $labels.instance }} expires within 14 days.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationtlsexpiring'

      - alert: WaystationAccessFileBad
        expr: waystation_access_bad_files > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot use a changed list or key file.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationaccessfilebad'

      - alert: WaystationDoctorFailing
        expr: waystation_doctor_up == 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "The doctor's {{ $labels.check }} check fails."
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationdoctorfailing'

      - alert: WaystationRoomTunnelsBreaking
        expr: sum by (namespace) (rate(waystation_drops_total{reason="tunnel_broken"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Tunnels between the room's replicas keep breaking.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationroomtunnelsbreaking'

      - alert: WaystationPubStorageHigh
        expr: max by (namespace) (waystation_ssb_pub_stored_bytes / waystation_ssb_pub_capacity_bytes) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Feeds take over 85% of the pub's capacity.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationpubstoragehigh'

      - alert: WaystationPubBlobsHigh
        expr: max by (namespace) (waystation_ssb_pub_blob_bytes / waystation_ssb_pub_blob_capacity_bytes) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Blobs take over 85% of the pub's room for them.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationpubblobshigh'

      - alert: WaystationPubFeedShrank
        expr: max by (namespace) (waystation_ssb_pub_own_sequence) < max by (namespace) (max_over_time(waystation_ssb_pub_own_sequence[1d]))
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The pub's own feed is shorter than it was.
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationpubfeedshrank'

      - alert: WaystationLightUsersRefused
        expr: sum by (namespace, pool) (rate(waystation_pool_light_refusals_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The {{ $labels.pool }} pool is refusing clients that use little of it.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationlightusersrefused'

      - alert: WaystationRelayGone
        expr: count by (namespace, job) (last_over_time(waystation_ready[1d])) unless count by (namespace, job) (waystation_ready)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'No replica of this relay is reporting.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationrelaygone'

      - alert: WaystationRestarting
        expr: changes(waystation_process_start_time_seconds[30m]) > 2
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} keeps restarting.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationrestarting'

      - alert: WaystationReplicasShortLived
        # They started within half an hour, and are gone. After a rollout that holds for less than the `for`.
        expr: >-
          count by (namespace, job) (last_over_time(waystation_process_start_time_seconds[30m]) > time() - 1800 unless waystation_process_start_time_seconds) > 2
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: 'Replicas keep being replaced soon after they start.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationreplicasshortlived'

      - alert: WaystationDegraded
        expr: waystation_degraded == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} serves, but has a problem.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationdegraded'

      - alert: WaystationRequestsFailing
        expr: >-
          sum by (namespace) (rate(waystation_drops_total{reason=~"unavailable|store_unavailable"}[10m])) > 0.25 * (sum by (namespace) (rate(waystation_zax_request_seconds_count[10m])) or 0 * sum by (namespace) (rate(waystation_drops_total[10m])))
          and sum by (namespace) (increase(waystation_drops_total{reason=~"unavailable|store_unavailable"}[3m])) > 0
        for: 4m
        labels: { severity: critical }
        annotations:
          summary: 'Many requests fail because the store is unavailable.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationrequestsfailing'

      - alert: WaystationRedisLacksReplicas
        expr: max by (namespace) (waystation_redis_replicas < bool waystation_redis_min_replicas) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Redis has fewer replicas than required, so new mail is refused.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationredislacksreplicas'

      - alert: WaystationRedisUnsafe
        expr: max by (namespace) (waystation_redis_unsafe) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Redis puts mail on a disk, or evicts it.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationredisunsafe'

      - alert: WaystationMailVanished
        expr: >-
          sum by (namespace) (increase(waystation_redis_losses_total[15m])) > 0
          or max by (namespace) (max_over_time(waystation_redis_contents_start_time_seconds[1h])) > min by (namespace) (min_over_time(waystation_redis_contents_start_time_seconds[1h]))
          and max by (namespace) (max_over_time(waystation_stored_bytes[1h])) > 0
          or max by (namespace) (max_over_time(waystation_stored_bytes[10m]) > 32 * 2^20) > 20 * max by (namespace) (min_over_time(waystation_stored_bytes[2m]))
          or count by (namespace) (waystation_mail_heap_ratio and changes(waystation_process_start_time_seconds[10m]) > 0 and max_over_time(waystation_stored_bytes[10m]) > 0)
        labels: { severity: critical }
        annotations:
          summary: 'The stored mail has gone.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationmailvanished'

      - alert: WaystationMemoryHigh
        expr: waystation_process_resident_memory_bytes / (waystation_memory_limit_bytes > 0) > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} uses over 90% of its memory limit.'
          runbook_url: '{{ or $externalLabels.waystation_docs "docs" }}/runbook.md#waystationmemoryhigh'
