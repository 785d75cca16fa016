# Every alert fires for the node that has its fault, and none for the node that is well.
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 30s
    input_series:
      - { series: 'up{job="mcptt", instance="ill"}', values: 0x20 }
      - { series: 'up{job="mcptt", instance="well"}', values: 1x20 }
      - { series: 'mcptt_store_commits_total{instance="ill", result="failed"}', values: 0+1x20 }
      - { series: 'mcptt_store_commits_total{instance="well", result="failed"}', values: 3x20 }
      - { series: 'mcptt_store_commits_total{instance="well", result="ok"}', values: 0+9x20 }
      - { series: 'mcptt_packets_dropped_total{instance="ill", reason="socket_overflow"}', values: 0+90x20 }
      - { series: 'mcptt_packets_dropped_total{instance="well", reason="keep_alive"}', values: 0+90x20 }
      - { series: 'mcptt_packets_dropped_total{instance="ill", reason="not_sealed"}', values: 0+1x20 }
      - { series: 'mcptt_packets_dropped_total{instance="ill", reason="forged"}', values: 0+9x20 }
      - { series: 'mcptt_packets_dropped_total{instance="well", reason="replayed"}', values: 0+1x20 }
      - { series: 'mcptt_worker_panics_total{instance="ill"}', values: 0+1x20 }
      - { series: 'mcptt_worker_panics_total{instance="well"}', values: 1x20 }
      - { series: 'mcptt_floor_grant_seconds_bucket{instance="ill", le="0.05"}', values: 0+90x20 }
      - { series: 'mcptt_floor_grant_seconds_bucket{instance="ill", le="0.1"}', values: 0+100x20 }
      - { series: 'mcptt_floor_grant_seconds_bucket{instance="ill", le="+Inf"}', values: 0+100x20 }
      - { series: 'mcptt_floor_grant_seconds_bucket{instance="well", le="0.05"}', values: 0+100x20 }
      - { series: 'mcptt_floor_grant_seconds_bucket{instance="well", le="+Inf"}', values: 0+100x20 }
      - { series: 'mcptt_floor_denies_total{instance="ill", cause="no_resources_available"}', values: 0+1x20 }
      - { series: 'mcptt_floor_denies_total{instance="well", cause="queue_full"}', values: 0+1x20 }
      - { series: 'mcptt_mbms_fallbacks_total{instance="ill", reason="no_free_subchannel"}', values: 0+1x20 }
      - { series: 'mcptt_mbms_fallbacks_total{instance="well", reason="bearer_deleted"}', values: 0+1x20 }
      - { series: 'mcptt_media_shed_total{instance="ill", urgency="normal"}', values: 0+90x20 }
      - { series: 'mcptt_media_shed_total{instance="well", urgency="normal"}', values: 0+3x20 }
      - { series: 'mcptt_worker_busy_seconds_total{instance="ill", worker="0"}', values: 0+24x20 }
      - { series: 'mcptt_worker_busy_seconds_total{instance="well", worker="0"}', values: 0+18x20 }
      - { series: 'process_open_fds{job="mcptt", instance="ill"}', values: 900x20 }
      - { series: 'process_open_fds{job="mcptt", instance="well"}', values: 700x20 }
      - { series: 'process_max_fds{job="mcptt", instance="ill"}', values: 1024x20 }
      - { series: 'process_max_fds{job="mcptt", instance="well"}', values: 1024x20 }
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 8m
        exp_samples: [{ labels: '{instance="ill"}', value: 12 }]

  # In a cluster. The node that is well has each fault for a moment, as in a failover.
  - interval: 10s
    input_series:
      - { series: 'mcptt_cluster_etcd_up{instance="ill"}', values: 0x12 }
      - { series: 'mcptt_cluster_etcd_up{instance="well"}', values: 1x11 0 }
      - { series: 'mcptt_cluster_etcd_refusing{instance="ill"}', values: 0x11 1 }
      - { series: 'mcptt_cluster_etcd_refusing{instance="well"}', values: 0x12 }
      - { series: 'mcptt_cluster_mandate{instance="ill"}', values: 0x12 }
      - { series: 'mcptt_cluster_mandate{instance="well"}', values: 1x11 0 }
      - { series: 'mcptt_trunk_peers{instance="ill", state="down"}', values: 1x12 }
      - { series: 'mcptt_trunk_peers{instance="well", state="down"}', values: 0x11 1 }
      - { series: 'mcptt_trunk_peers{instance="well", state="up"}', values: 2x12 }
      - { series: 'mcptt_cluster_nodes{job="ill", instance="a", state="down"}', values: 1x12 }
      - { series: 'mcptt_cluster_nodes{job="ill", instance="b", state="down"}', values: 1x12 }
      - { series: 'mcptt_cluster_nodes{job="well", instance="a", state="down"}', values: 0x11 1 }
      - { series: 'mcptt_cluster_nodes{job="well", instance="a", state="stopping"}', values: 1x12 }
    promql_expr_test:
      - expr: count by (alertname, instance, job) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - { labels: '{alertname="McpttEtcdDown", instance="ill"}', value: 1 }
          - { labels: '{alertname="McpttEtcdRefusing", instance="ill"}', value: 1 }
          - { labels: '{alertname="McpttNoMandate", instance="ill"}', value: 1 }
          - { labels: '{alertname="McpttTrunkDown", instance="ill"}', value: 1 }
          - { labels: '{alertname="McpttNodeDown", job="ill"}', value: 1 }
