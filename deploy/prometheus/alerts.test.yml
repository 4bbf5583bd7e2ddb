# Run with: promtool test rules alerts.test.yml
# Each alert has a case that fires it, and a near miss that does not. Samples are a minute apart.
rule_files: [alerts.yml]
tests:
  - name: WaystationReplicaDown fires
    interval: 1m
    input_series:
      - { series: 'up{job="relay",instance="a"}', values: 1 0x60 }
      - { series: 'waystation_ready{job="relay",instance="a"}', values: 1 stale }
    alert_rule_test:
      - alertname: WaystationReplicaDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations: { summary: 'a does not answer scrapes.' }
  - name: WaystationReplicaDown stays quiet
    interval: 1m
    input_series:
      - { series: 'up{job="other",instance="b"}', values: 0x60 }
      - { series: 'up{job="relay",instance="a"}', values: 1x60 }
      - { series: 'waystation_ready{job="relay",instance="a"}', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationReplicaDown
        eval_time: 40m
        exp_alerts: []

  - name: WaystationAbsent fires
    interval: 1m
    input_series:
      - { series: 'waystation_ready', values: 1 stale }
    alert_rule_test:
      - alertname: WaystationAbsent
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: 'No replica is reporting.' }
  - name: WaystationAbsent stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_ready', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationAbsent
        eval_time: 40m
        exp_alerts: []

  - name: WaystationNotReady fires
    interval: 1m
    input_series:
      - { series: 'waystation_ready{job="relay",instance="a"}', values: 0x60 }
    alert_rule_test:
      - alertname: WaystationNotReady
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations: { summary: 'a is not ready.' }
  - name: WaystationNotReady stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_ready{job="relay",instance="a"}', values: 1x38 0 0 }
    alert_rule_test:
      - alertname: WaystationNotReady
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRoleGone fires
    interval: 1m
    input_series:
      - { series: 'waystation_replicas{role="router"}', values: 2 0x60 }
    alert_rule_test:
      - alertname: WaystationRoleGone
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical, role: router }
            exp_annotations: { summary: 'No replica runs router.' }
  - name: WaystationRoleGone stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_replicas{role="router"}', values: 0x60 }
    alert_rule_test:
      - alertname: WaystationRoleGone
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRedisUnreachable fires
    interval: 1m
    input_series:
      - { series: 'waystation_engine_up{job="relay",instance="a"}', values: 0x60 }
    alert_rule_test:
      - alertname: WaystationRedisUnreachable
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical, job: relay, instance: a }
            exp_annotations: { summary: 'a cannot use Redis.' }
  - name: WaystationRedisUnreachable stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_engine_up{job="relay",instance="a"}', values: 1x39 0 }
    alert_rule_test:
      - alertname: WaystationRedisUnreachable
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRedisSlow fires
    interval: 1m
    input_series:
      - { series: 'waystation_redis_round_trip_seconds_bucket{le="0.05"}', values: 0+50x60 }
      - { series: 'waystation_redis_round_trip_seconds_bucket{le="0.25"}', values: 0+100x60 }
      - { series: 'waystation_redis_round_trip_seconds_bucket{le="+Inf"}', values: 0+100x60 }
    alert_rule_test:
      - alertname: WaystationRedisSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'One Redis round trip in a hundred takes over 100 ms.' }
  - name: WaystationRedisSlow stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_redis_round_trip_seconds_bucket{le="0.05"}', values: 0+100x60 }
      - { series: 'waystation_redis_round_trip_seconds_bucket{le="0.25"}', values: 0+100x60 }
      - { series: 'waystation_redis_round_trip_seconds_bucket{le="+Inf"}', values: 0+100x60 }
    alert_rule_test:
      - alertname: WaystationRedisSlow
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRedisMemoryHigh fires
    interval: 1m
    input_series:
      - { series: 'waystation_redis_fullest_shard_ratio', values: 0.61x60 }
    alert_rule_test:
      - alertname: WaystationRedisMemoryHigh
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'A Redis shard is over 60% of maxmemory. Mail is refused at 70%.' }
  - name: WaystationRedisMemoryHigh stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_redis_fullest_shard_ratio', values: 0.59x60 }
    alert_rule_test:
      - alertname: WaystationRedisMemoryHigh
        eval_time: 40m
        exp_alerts: []

  - name: WaystationStorageHigh fires
    interval: 1m
    input_series:
      - { series: 'waystation_stored_bytes', values: 86x60 }
      - { series: 'waystation_capacity_bytes', values: 100x60 }
    alert_rule_test:
      - alertname: WaystationStorageHigh
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'Mail and files take over 85% of the capacity.' }
  - name: WaystationStorageHigh stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_stored_bytes', values: 84x60 }
      - { series: 'waystation_capacity_bytes', values: 100x60 }
    alert_rule_test:
      - alertname: WaystationStorageHigh
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRefusingMail fires
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{role="zax-relay",reason="relay_full"}', values: 0+60x60 }
    alert_rule_test:
      - alertname: WaystationRefusingMail
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical, role: zax-relay, reason: relay_full }
            exp_annotations: { summary: 'zax-relay has no room for new mail.' }
  - name: WaystationRefusingMail stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{role="zax-relay",reason="mailbox_full"}', values: 0+60x60 }
    alert_rule_test:
      - alertname: WaystationRefusingMail
        eval_time: 40m
        exp_alerts: []

  - name: WaystationFaults fires
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{role="zax-relay",reason="fault"}', values: 0x35 1x20 }
    alert_rule_test:
      - alertname: WaystationFaults
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, role: zax-relay }
            exp_annotations: { summary: 'zax-relay met an unexpected error.' }
  - name: WaystationFaults stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{role="zax-relay",reason="fault"}', values: 0 1x60 }
    alert_rule_test:
      - alertname: WaystationFaults
        eval_time: 40m
        exp_alerts: []

  - name: WaystationSheddingLoad fires
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{role="router",reason="handshake_backlog"}', values: 0+120x60 }
    alert_rule_test:
      - alertname: WaystationSheddingLoad
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, role: router, reason: handshake_backlog }
            exp_annotations: { summary: 'router is shedding load: handshake_backlog.' }
  - name: WaystationSheddingLoad stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{role="router",reason="handshake_backlog"}', values: 0+30x60 }
      - { series: 'waystation_drops_total{role="gateway",reason="malformed"}', values: 0+9000x60 }
    alert_rule_test:
      - alertname: WaystationSheddingLoad
        eval_time: 40m
        exp_alerts: []

  - name: WaystationSaturated fires
    interval: 1m
    input_series:
      - { series: 'waystation_event_loop_busy_seconds_total{job="relay",instance="a"}', values: 0+54x60 }
    alert_rule_test:
      - alertname: WaystationSaturated
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations: { summary: 'a is busy over 85% of the time.' }
  - name: WaystationSaturated stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_event_loop_busy_seconds_total{job="relay",instance="a"}', values: 0+48x60 }
    alert_rule_test:
      - alertname: WaystationSaturated
        eval_time: 40m
        exp_alerts: []

  - name: WaystationZaxSlow fires
    interval: 1m
    input_series:
      - { series: 'waystation_zax_request_seconds_bucket{le="0.25"}', values: 0+50x60 }
      - { series: 'waystation_zax_request_seconds_bucket{le="1"}', values: 0+100x60 }
      - { series: 'waystation_zax_request_seconds_bucket{le="+Inf"}', values: 0+100x60 }
    alert_rule_test:
      - alertname: WaystationZaxSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'One Zax request in a hundred takes over 500 ms.' }
  - name: WaystationZaxSlow stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_zax_request_seconds_bucket{le="0.25"}', values: 0+100x60 }
      - { series: 'waystation_zax_request_seconds_bucket{le="1"}', values: 0+100x60 }
      - { series: 'waystation_zax_request_seconds_bucket{le="+Inf"}', values: 0+100x60 }
    alert_rule_test:
      - alertname: WaystationZaxSlow
        eval_time: 40m
        exp_alerts: []

  - name: WaystationDifficultyHigh fires
    interval: 1m
    input_series:
      - { series: 'waystation_zax_difficulty', values: 12x60 }
    alert_rule_test:
      - alertname: WaystationDifficultyHigh
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'Every Zax login takes 12 bits of work or more.' }
  - name: WaystationDifficultyHigh stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_zax_difficulty', values: 11x60 }
    alert_rule_test:
      - alertname: WaystationDifficultyHigh
        eval_time: 40m
        exp_alerts: []

  - name: WaystationWakeUpsFailing fires
    interval: 1m
    input_series:
      - { series: 'waystation_wake_requests_total{result="rejected"}', values: 0+6x60 }
      - { series: 'waystation_wake_requests_total{result="sent"}', values: 0+4x60 }
    alert_rule_test:
      - alertname: WaystationWakeUpsFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'Over half of all wake-up requests fail.' }
  - name: WaystationWakeUpsFailing stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_wake_requests_total{result="rejected"}', values: 0+4x60 }
      - { series: 'waystation_wake_requests_total{result="gone"}', values: 0+6x60 }
    alert_rule_test:
      - alertname: WaystationWakeUpsFailing
        eval_time: 40m
        exp_alerts: []

  - name: WaystationTlsReloadFailed fires
    interval: 1m
    input_series:
      - { series: 'waystation_tls_reload_failed{job="relay",instance="a"}', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationTlsReloadFailed
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations: { summary: 'a cannot load its new certificate.' }
  - name: WaystationTlsReloadFailed stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_tls_reload_failed{job="relay",instance="a"}', values: 0x38 1 1 }
    alert_rule_test:
      - alertname: WaystationTlsReloadFailed
        eval_time: 40m
        exp_alerts: []

  - name: WaystationTlsExpiring fires
    interval: 1m
    input_series:
      - { series: 'waystation_tls_expiry_timestamp_seconds{job="relay",instance="a"}', values: 1123200x60 }
    alert_rule_test:
      - alertname: WaystationTlsExpiring
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations: { summary: 'The certificate of a expires within 14 days.' }
  - name: WaystationTlsExpiring stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_tls_expiry_timestamp_seconds{job="relay",instance="a"}', values: 1296000x60 }
    alert_rule_test:
      - alertname: WaystationTlsExpiring
        eval_time: 40m
        exp_alerts: []

  - name: WaystationAccessFileBad fires
    interval: 1m
    input_series:
      - { series: 'waystation_access_bad_files{job="relay",instance="a"}', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationAccessFileBad
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations: { summary: 'a cannot use a changed list or key file.' }
  - name: WaystationAccessFileBad stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_access_bad_files{job="relay",instance="a"}', values: 0x38 1 1 }
    alert_rule_test:
      - alertname: WaystationAccessFileBad
        eval_time: 40m
        exp_alerts: []

  - name: WaystationDoctorFailing fires
    interval: 1m
    input_series:
      - { series: 'waystation_doctor_up{check="zax"}', values: 0x60 }
    alert_rule_test:
      - alertname: WaystationDoctorFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical, check: zax }
            exp_annotations: { summary: "The doctor's zax check fails." }
  - name: WaystationDoctorFailing stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_doctor_up{check="zax"}', values: 1x38 0 0 }
    alert_rule_test:
      - alertname: WaystationDoctorFailing
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRoomTunnelsBreaking fires
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{role="ssb-room",reason="tunnel_broken"}', values: 0+60x60 }
    alert_rule_test:
      - alertname: WaystationRoomTunnelsBreaking
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Tunnels between the room's replicas keep breaking." }
  - name: WaystationRoomTunnelsBreaking stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{role="ssb-room",reason="tunnel_broken"}', values: 0+1x60 }
    alert_rule_test:
      - alertname: WaystationRoomTunnelsBreaking
        eval_time: 40m
        exp_alerts: []

  - name: WaystationPubStorageHigh fires
    interval: 1m
    input_series:
      - { series: 'waystation_ssb_pub_stored_bytes', values: 90x60 }
      - { series: 'waystation_ssb_pub_capacity_bytes', values: 100x60 }
    alert_rule_test:
      - alertname: WaystationPubStorageHigh
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Feeds take over 85% of the pub's capacity." }
  - name: WaystationPubStorageHigh stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_ssb_pub_stored_bytes', values: 80x60 }
      - { series: 'waystation_ssb_pub_capacity_bytes', values: 100x60 }
    alert_rule_test:
      - alertname: WaystationPubStorageHigh
        eval_time: 40m
        exp_alerts: []

  - name: WaystationPubBlobsHigh fires
    interval: 1m
    input_series:
      - { series: 'waystation_ssb_pub_blob_bytes', values: 90x60 }
      - { series: 'waystation_ssb_pub_blob_capacity_bytes', values: 100x60 }
    alert_rule_test:
      - alertname: WaystationPubBlobsHigh
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Blobs take over 85% of the pub's room for them." }
  - name: WaystationPubBlobsHigh stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_ssb_pub_blob_bytes', values: 80x60 }
      - { series: 'waystation_ssb_pub_blob_capacity_bytes', values: 100x60 }
    alert_rule_test:
      - alertname: WaystationPubBlobsHigh
        eval_time: 40m
        exp_alerts: []

  - name: WaystationPubFeedShrank fires
    interval: 1m
    input_series:
      - { series: 'waystation_ssb_pub_own_sequence', values: 50x20 40x40 }
    alert_rule_test:
      - alertname: WaystationPubFeedShrank
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The pub's own feed is shorter than it was." }
  - name: WaystationPubFeedShrank stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_ssb_pub_own_sequence', values: 50x20 40x5 50x35 }
    alert_rule_test:
      - alertname: WaystationPubFeedShrank
        eval_time: 40m
        exp_alerts: []

  - name: WaystationLightUsersRefused fires
    interval: 1m
    input_series:
      - { series: 'waystation_pool_light_refusals_total{pool="zax_connections"}', values: 0+1x60 }
    alert_rule_test:
      - alertname: WaystationLightUsersRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, pool: zax_connections }
            exp_annotations: { summary: The zax_connections pool is refusing clients that use little of it. }
  - name: WaystationLightUsersRefused stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_pool_light_refusals_total{pool="zax_connections"}', values: 0x35 3x25 }
    alert_rule_test:
      - alertname: WaystationLightUsersRefused
        eval_time: 40m
        exp_alerts: []
