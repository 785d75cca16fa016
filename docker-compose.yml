# The two functions on two nodes, four simulated radios, Prometheus and Grafana. See docs/deployment.md.

x-mcptt: &mcptt
  image: ${IMAGE:-mcptt}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  # It makes the image and the token that all three use.
  controlling:
    <<: *mcptt
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        BUILD_IMAGE: ${BUILD_IMAGE:-rust:1.95-bookworm}
        BASE_IMAGE: ${BASE_IMAGE:-scratch}
    environment:
      MCPTT_ROLE: controlling
      MCPTT_MEDIA__BIND: ${SUBNET:-172.28.80}.10
    networks:
      default: { ipv4_address: "${SUBNET:-172.28.80}.10" }
    ports: ["127.0.0.1:${CONTROLLING_PORT-8080}:8080"]
    volumes: ["controlling:/var/lib/mcptt"]

  participating:
    <<: *mcptt
    depends_on:
      controlling: { condition: service_healthy }
    environment:
      MCPTT_ROLE: participating
      MCPTT_MEDIA__BIND: ${SUBNET:-172.28.80}.11
      MCPTT_ADMIN__TOKEN_FILE: /run/controlling/admin.token
    networks:
      default: { ipv4_address: "${SUBNET:-172.28.80}.11" }
    ports: ["127.0.0.1:${PARTICIPATING_PORT-8081}:8080"]
    volumes: ["participating:/var/lib/mcptt", "controlling:/run/controlling:ro"]

  radios:
    <<: *mcptt
    depends_on:
      participating: { condition: service_healthy }
    command:
      - demo
      - --server=http://participating:8080
      - --controlling=http://controlling:8080
      - --token-file=/run/controlling/admin.token
      - --bind=${SUBNET:-172.28.80}.12
    healthcheck: { disable: true }
    networks:
      default: { ipv4_address: "${SUBNET:-172.28.80}.12" }
    volumes: ["controlling:/run/controlling:ro"]

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.0}
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]

  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.1.0}
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/mcptt.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro

networks:
  default:
    ipam:
      # Addresses that Docker picks stay clear of the fixed ones.
      config: [{ subnet: "${SUBNET:-172.28.80}.0/24", ip_range: "${SUBNET:-172.28.80}.128/25" }]

volumes:
  controlling:
  participating:
