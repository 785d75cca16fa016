global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: mcptt
    static_configs:
      - targets: ["controlling:8080", "participating:8080"]
