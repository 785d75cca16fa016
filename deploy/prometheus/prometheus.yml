global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: mcptt
    static_configs:
      - targets: ["controlling:8080", "participating:8080"]
    # The nodes of the compose profile `cluster`, found by DNS: static targets would count as down when it is off.
    dns_sd_configs: [{ names: [nodes.mcptt.internal], type: A, port: 8080, refresh_interval: 10s }]
