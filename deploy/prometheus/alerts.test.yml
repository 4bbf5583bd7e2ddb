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
            exp_annotations:
              { summary: 'a does not answer scrapes.', runbook_url: 'docs/runbook.md#waystationreplicadown' }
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
            exp_annotations:
              { summary: 'No replica is reporting.', runbook_url: 'docs/runbook.md#waystationabsent' }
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
            exp_annotations: { summary: 'a is not ready.', runbook_url: 'docs/runbook.md#waystationnotready' }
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
            exp_annotations:
              { summary: 'No replica runs router.', runbook_url: 'docs/runbook.md#waystationrolegone' }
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
            exp_annotations:
              { summary: 'a cannot use Redis.', runbook_url: 'docs/runbook.md#waystationredisunreachable' }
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
            exp_annotations:
              {
                summary: 'One Redis round trip in a hundred takes over 100 ms.',
                runbook_url: 'docs/runbook.md#waystationredisslow',
              }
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
            exp_annotations:
              {
                summary: 'A Redis shard is over 60% of maxmemory. Mail is refused at 70%.',
                runbook_url: 'docs/runbook.md#waystationredismemoryhigh',
              }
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
            exp_annotations:
              {
                summary: 'Mail and files take over 85% of the capacity.',
                runbook_url: 'docs/runbook.md#waystationstoragehigh',
              }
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
            exp_annotations:
              {
                summary: 'zax-relay has no room for new mail.',
                runbook_url: 'docs/runbook.md#waystationrefusingmail',
              }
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
            exp_annotations:
              {
                summary: 'zax-relay met an unexpected error.',
                runbook_url: 'docs/runbook.md#waystationfaults',
              }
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
            exp_annotations:
              {
                summary: 'router is shedding load: handshake_backlog.',
                runbook_url: 'docs/runbook.md#waystationsheddingload',
              }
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
            exp_annotations:
              {
                summary: 'a is busy over 85% of the time.',
                runbook_url: 'docs/runbook.md#waystationsaturated',
              }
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
            exp_annotations:
              {
                summary: 'One Zax request in a hundred takes over 500 ms.',
                runbook_url: 'docs/runbook.md#waystationzaxslow',
              }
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
            exp_annotations:
              {
                summary: 'Every Zax login takes 12 bits of work or more.',
                runbook_url: 'docs/runbook.md#waystationdifficultyhigh',
              }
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
            exp_annotations:
              {
                summary: 'Over half of all wake-up requests fail.',
                runbook_url: 'docs/runbook.md#waystationwakeupsfailing',
              }
  - name: WaystationWakeUpsFailing stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_wake_requests_total{result="rejected"}', values: 0+4x60 }
      - { series: 'waystation_wake_requests_total{result="gone"}', values: 0+5x60 }
      - { series: 'waystation_wake_requests_total{result="sent"}', values: 0+1x60 }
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
            exp_annotations:
              {
                summary: 'a cannot load its new certificate.',
                runbook_url: 'docs/runbook.md#waystationtlsreloadfailed',
              }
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
            exp_annotations:
              {
                summary: 'The certificate of a expires within 14 days.',
                runbook_url: 'docs/runbook.md#waystationtlsexpiring',
              }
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
            exp_annotations:
              {
                summary: 'a cannot use a changed list or key file.',
                runbook_url: 'docs/runbook.md#waystationaccessfilebad',
              }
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
            exp_annotations:
              {
                summary: "The doctor's zax check fails.",
                runbook_url: 'docs/runbook.md#waystationdoctorfailing',
              }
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
            exp_annotations:
              {
                summary: "Tunnels between the room's replicas keep breaking.",
                runbook_url: 'docs/runbook.md#waystationroomtunnelsbreaking',
              }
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
            exp_annotations:
              {
                summary: "Feeds take over 85% of the pub's capacity.",
                runbook_url: 'docs/runbook.md#waystationpubstoragehigh',
              }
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
            exp_annotations:
              {
                summary: "Blobs take over 85% of the pub's room for them.",
                runbook_url: 'docs/runbook.md#waystationpubblobshigh',
              }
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
            exp_annotations:
              {
                summary: "The pub's own feed is shorter than it was.",
                runbook_url: 'docs/runbook.md#waystationpubfeedshrank',
              }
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
            exp_annotations:
              {
                summary: The zax_connections pool is refusing clients that use little of it.,
                runbook_url: 'docs/runbook.md#waystationlightusersrefused',
              }
  - name: WaystationLightUsersRefused stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_pool_light_refusals_total{pool="zax_connections"}', values: 0x35 3x25 }
    alert_rule_test:
      - alertname: WaystationLightUsersRefused
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRelayGone fires
    interval: 1m
    input_series:
      - { series: 'waystation_ready{namespace="a"}', values: 1 stale }
      - { series: 'waystation_ready{namespace="b"}', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationRelayGone
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: a }
            exp_annotations:
              {
                summary: 'No replica of this relay is reporting.',
                runbook_url: 'docs/runbook.md#waystationrelaygone',
              }
  - name: WaystationRelayGone stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_ready{namespace="a",instance="old"}', values: 1 stale }
      - { series: 'waystation_ready{namespace="a",instance="new"}', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationRelayGone
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRestarting fires
    interval: 1m
    input_series:
      - {
          series: 'waystation_process_start_time_seconds{job="relay",instance="a"}',
          values: 0x2 1x2 2x2 3x2 4x2 5x2 6x2 7x2 8x2 9x2 10x2 11x2 12x2 13x2 14x2 15x2 16x2 17x2 18x2 19x2,
        }
    alert_rule_test:
      - alertname: WaystationRestarting
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations:
              { summary: 'a keeps restarting.', runbook_url: 'docs/runbook.md#waystationrestarting' }
  - name: WaystationRestarting stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_process_start_time_seconds{job="relay",instance="a"}', values: 1x20 2x10 3x30 }
    alert_rule_test:
      - alertname: WaystationRestarting
        eval_time: 40m
        exp_alerts: []

  - name: WaystationDegraded fires
    interval: 1m
    input_series:
      - { series: 'waystation_degraded{job="relay",instance="a"}', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationDegraded
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations:
              { summary: 'a serves, but has a problem.', runbook_url: 'docs/runbook.md#waystationdegraded' }
  - name: WaystationDegraded stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_degraded{job="relay",instance="a"}', values: 0x38 1 1 }
    alert_rule_test:
      - alertname: WaystationDegraded
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRequestsFailing fires
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{reason="unavailable"}', values: 0+2x60 }
      - { series: 'waystation_zax_request_seconds_count', values: 0+2x60 }
    alert_rule_test:
      - alertname: WaystationRequestsFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              {
                summary: 'Many requests fail because the store is unavailable.',
                runbook_url: 'docs/runbook.md#waystationrequestsfailing',
              }
  - name: WaystationRequestsFailing stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_drops_total{reason="unavailable"}', values: 0x35 900x25 }
      - { series: 'waystation_zax_request_seconds_count', values: 0+100x60 }
    alert_rule_test:
      - alertname: WaystationRequestsFailing
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRedisLacksReplicas fires
    interval: 1m
    input_series:
      - { series: 'waystation_redis_replicas', values: 0x60 }
      - { series: 'waystation_redis_min_replicas', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationRedisLacksReplicas
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              {
                summary: 'Redis has fewer replicas than required, so new mail is refused.',
                runbook_url: 'docs/runbook.md#waystationredislacksreplicas',
              }
  - name: WaystationRedisLacksReplicas stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_redis_replicas', values: 1x60 }
      - { series: 'waystation_redis_min_replicas', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationRedisLacksReplicas
        eval_time: 40m
        exp_alerts: []

  - name: WaystationRedisUnsafe fires
    interval: 1m
    input_series:
      - { series: 'waystation_redis_unsafe', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationRedisUnsafe
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              {
                summary: 'Redis puts mail on a disk, or evicts it.',
                runbook_url: 'docs/runbook.md#waystationredisunsafe',
              }
  - name: WaystationRedisUnsafe stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_redis_unsafe', values: 0x60 }
    alert_rule_test:
      - alertname: WaystationRedisUnsafe
        eval_time: 40m
        exp_alerts: []

  - name: WaystationMailVanished fires
    interval: 1m
    input_series:
      - { series: 'waystation_stored_bytes', values: 5e8x37 0x20 }
    alert_rule_test:
      - alertname: WaystationMailVanished
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              { summary: 'The stored mail has gone.', runbook_url: 'docs/runbook.md#waystationmailvanished' }
  - name: WaystationMailVanished stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_stored_bytes', values: 5e8-8e6x60 }
      - { series: 'waystation_redis_losses_total', values: 1x60 }
    alert_rule_test:
      - alertname: WaystationMailVanished
        eval_time: 40m
        exp_alerts: []

  - name: WaystationMemoryHigh fires
    interval: 1m
    input_series:
      - { series: 'waystation_process_resident_memory_bytes{job="relay",instance="a"}', values: 95x60 }
      - { series: 'waystation_memory_limit_bytes{job="relay",instance="a"}', values: 100x60 }
    alert_rule_test:
      - alertname: WaystationMemoryHigh
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: relay, instance: a }
            exp_annotations:
              {
                summary: 'a uses over 90% of its memory limit.',
                runbook_url: 'docs/runbook.md#waystationmemoryhigh',
              }
  - name: WaystationMemoryHigh stays quiet
    interval: 1m
    input_series:
      - { series: 'waystation_process_resident_memory_bytes{job="relay",instance="a"}', values: 95x60 }
      - { series: 'waystation_memory_limit_bytes{job="relay",instance="a"}', values: 0x60 }
    alert_rule_test:
      - alertname: WaystationMemoryHigh
        eval_time: 40m
        exp_alerts: []

  - name: WaystationMailVanished fires when Redis was found empty
    interval: 1m
    input_series:
      - { series: 'waystation_redis_losses_total', values: 0x35 1x25 }
    alert_rule_test:
      - alertname: WaystationMailVanished
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              { summary: 'The stored mail has gone.', runbook_url: 'docs/runbook.md#waystationmailvanished' }
  - name: WaystationMailVanished fires when an embedded relay restarts
    interval: 1m
    input_series:
      - { series: 'waystation_mail_heap_ratio', values: 0x60 }
      - { series: 'waystation_stored_bytes', values: 900x35 0x25 }
      - { series: 'waystation_process_start_time_seconds', values: 1x35 2x25 }
    alert_rule_test:
      - alertname: WaystationMailVanished
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              { summary: 'The stored mail has gone.', runbook_url: 'docs/runbook.md#waystationmailvanished' }
  - name: WaystationWakeUpsFailing fires on a quiet relay
    interval: 1m
    input_series:
      - { series: 'waystation_wake_requests_total{result="rejected"}', values: 0x5 1x14 2x14 3x30 }
      - { series: 'waystation_wake_requests_total{result="sent"}', values: 0x60 }
    alert_rule_test:
      - alertname: WaystationWakeUpsFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              {
                summary: 'Over half of all wake-up requests fail.',
                runbook_url: 'docs/runbook.md#waystationwakeupsfailing',
              }
  - name: WaystationWakeUpsFailing fires with one wake-up a day
    interval: 1h
    input_series:
      - { series: 'waystation_wake_requests_total{result="rejected"}', values: 0x1 1x23 2x5 }
      - { series: 'waystation_wake_requests_total{result="sent"}', values: 0x31 }
    alert_rule_test:
      - alertname: WaystationWakeUpsFailing
        eval_time: 27h
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              {
                summary: 'Over half of all wake-up requests fail.',
                runbook_url: 'docs/runbook.md#waystationwakeupsfailing',
              }
  - name: WaystationMailVanished fires when the relay and Redis restart together
    interval: 1m
    input_series:
      - { series: 'waystation_redis_contents_start_time_seconds{instance="old"}', values: 5x20 stale }
      - { series: 'waystation_stored_bytes{instance="old"}', values: 900x20 stale }
      - { series: 'waystation_redis_contents_start_time_seconds{instance="new"}', values: _x35 NaN 2100x20 }
    alert_rule_test:
      - alertname: WaystationMailVanished
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              { summary: 'The stored mail has gone.', runbook_url: 'docs/runbook.md#waystationmailvanished' }

  - name: WaystationReplicasShortLived fires
    interval: 1m
    input_series:
      - { series: 'waystation_process_start_time_seconds{instance="0"}', values: _x1 0x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="1"}', values: _x5 240x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="2"}', values: _x9 480x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="3"}', values: _x13 720x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="4"}', values: _x17 960x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="5"}', values: _x21 1200x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="6"}', values: _x25 1440x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="7"}', values: _x29 1680x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="8"}', values: _x33 1920x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="9"}', values: _x37 2160x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="10"}', values: _x41 2400x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="11"}', values: _x45 2640x3 stale }
      - { series: 'waystation_process_start_time_seconds{instance="12"}', values: _x49 2880x3 stale }
    alert_rule_test:
      - alertname: WaystationReplicasShortLived
        eval_time: 50m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              {
                summary: 'Replicas keep being replaced soon after they start.',
                runbook_url: 'docs/runbook.md#waystationreplicasshortlived',
              }
  - name: WaystationReplicasShortLived stays quiet after two rollouts in a row
    interval: 1m
    input_series:
      - { series: 'waystation_process_start_time_seconds{instance="a"}', values: _x5 300x4 stale }
      - { series: 'waystation_process_start_time_seconds{instance="b"}', values: _x5 300x4 stale }
      - { series: 'waystation_process_start_time_seconds{instance="c"}', values: _x5 300x4 stale }
    alert_rule_test:
      - alertname: WaystationReplicasShortLived
        eval_time: 41m
        exp_alerts: []
