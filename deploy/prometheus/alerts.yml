groups:
  - name: mcptt
    rules:
      - alert: McpttDown
        expr: up{job="mcptt"} == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "The server does not answer, so its calls may be silent." }

      - alert: McpttStoreFailing
        expr: increase(mcptt_store_commits_total{result="failed"}[2m]) > 0
        labels: { severity: critical }
        annotations: { summary: "The store cannot be written. Calls go on, but nobody can join. Check the disk." }

      - alert: McpttLosingPackets
        expr: rate(mcptt_packets_dropped_total{reason=~"socket_overflow|send_failed"}[2m]) > 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Voice or floor messages are lost. Check the CPU, the socket buffers and the routes." }

      - alert: McpttShedding
        expr: rate(mcptt_media_shed_total[1m]) > 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "A worker is overloaded and drops voice. Add cores, move listeners to MBMS, or set limits.talkers." }

      - alert: McpttPanic
        expr: increase(mcptt_worker_panics_total[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "A bug has ended a call. The log says where." }

      - alert: McpttCannotProtect
        expr: increase(mcptt_packets_dropped_total{reason="not_sealed"}[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "Floor messages are not sent, since their key cannot protect them. Check the store, or replace the key." }

      - alert: McpttBadSrtcp
        expr: sum without (reason) (rate(mcptt_packets_dropped_total{reason=~"unprotected|unknown_key|forged|replayed"}[5m])) > 0.1
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "Keyed legs refuse floor messages. A radio has the wrong key, or someone is forging." }

      - alert: McpttWorkerBusy
        expr: rate(mcptt_worker_busy_seconds_total[2m]) > 0.7
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "A worker has little room left for a busy moment. Add cores." }

      - alert: McpttSlowGrants
        expr: histogram_quantile(0.99, rate(mcptt_floor_grant_seconds_bucket[5m])) > 0.05
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "More than one grant in a hundred takes over 50 ms. The workers are short of CPU." }

      - alert: McpttTalkerLimit
        expr: increase(mcptt_floor_denies_total{cause="no_resources_available"}[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: "Requests are denied because of limits.talkers." }

      - alert: McpttMbmsFallback
        expr: increase(mcptt_mbms_fallbacks_total{reason=~"no_free_subchannel|send_failed"}[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: "Listeners of a bearer are served by unicast. Check its subchannels and its route." }

      - alert: McpttFewDescriptors
        expr: process_open_fds{job="mcptt"} / process_max_fds{job="mcptt"} > 0.8
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "Joins that need ports of their own will soon be refused. Raise the limit on open files." }

  # These rules never fire for a single server, which has none of their series.
  - name: mcptt-cluster
    rules:
      - alert: McpttEtcdDown
        expr: mcptt_cluster_etcd_up == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "The node cannot reach etcd. Calls go on, but nobody can join." }

      - alert: McpttEtcdRefusing
        expr: mcptt_cluster_etcd_refusing == 1
        labels: { severity: critical }
        annotations: { summary: "etcd refuses changes, perhaps because it is full. Nobody can join, and no call can move." }

      - alert: McpttNodeDown
        # Every surviving node reports the node that is down; max makes one alert of these reports.
        expr: max without (instance) (mcptt_cluster_nodes{state="down"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "A node is down, and its participants are unreachable. GET /v1/nodes names it." }

      - alert: McpttNoMandate
        expr: mcptt_cluster_mandate == 0
        for: 15s
        labels: { severity: critical }
        annotations: { summary: "The node is cut off from its cluster and grants nothing. Check its network." }

      - alert: McpttTrunkDown
        expr: mcptt_trunk_peers{state="down"} > 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "The node does not hear another. Check that node, UDP between the two, and cluster.secret." }
