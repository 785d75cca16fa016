# The two functions on two nodes, four simulated radios, Prometheus and Grafana. See docs/deployment.md.
# The profile `cluster` adds three nodes on three members of etcd, with radios of their own.

x-mcptt: &mcptt
  image: ${IMAGE:-mcptt}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-etcd: &etcd
  image: ${ETCD_IMAGE:-quay.io/coreos/etcd:v3.5.17}
  profiles: [cluster]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

# It has neither TLS nor users, so none of its ports is published.
x-etcd-environment: &etcd-environment
  ETCD_DATA_DIR: /var/lib/etcd
  ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
  ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
  ETCD_INITIAL_CLUSTER: etcd-1=http://etcd-1:2380,etcd-2=http://etcd-2:2380,etcd-3=http://etcd-3:2380
  ETCD_AUTO_COMPACTION_RETENTION: 5m

x-node: &node
  <<: *mcptt
  profiles: [cluster]
  depends_on:
    controlling: { condition: service_healthy }
    etcd-1: { condition: service_started }
    etcd-2: { condition: service_started }
    etcd-3: { condition: service_started }
  volumes: ["controlling:/run/controlling:ro"]

# The token is random, so with it as the secret too there is no default that anyone could know.
x-node-environment: &node-environment
  MCPTT_ADMIN__TOKEN_FILE: /run/controlling/admin.token
  MCPTT_CLUSTER__SECRET_FILE: /run/controlling/admin.token
  MCPTT_CLUSTER__ETCD: http://etcd-1:2379,http://etcd-2:2379,http://etcd-3:2379

services:
  # It makes the image and the token that the others use.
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

  etcd-1:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-1
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-1:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-1:2380
    volumes: ["etcd-1:/var/lib/etcd"]

  etcd-2:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-2
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-2:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-2:2380
    volumes: ["etcd-2:/var/lib/etcd"]

  etcd-3:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-3
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-3:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-3:2380
    volumes: ["etcd-3:/var/lib/etcd"]

  node-a:
    <<: *node
    environment:
      <<: *node-environment
      MCPTT_CLUSTER__NODE: a
      MCPTT_CLUSTER__LISTEN: ${SUBNET:-172.28.80}.21:7800
      MCPTT_MEDIA__BIND: ${SUBNET:-172.28.80}.21
    networks:
      default: { ipv4_address: "${SUBNET:-172.28.80}.21", aliases: [nodes.mcptt.internal] }
    ports: ["127.0.0.1:${NODE_A_PORT-8091}:8080"]

  node-b:
    <<: *node
    environment:
      <<: *node-environment
      MCPTT_CLUSTER__NODE: b
      MCPTT_CLUSTER__LISTEN: ${SUBNET:-172.28.80}.22:7800
      MCPTT_MEDIA__BIND: ${SUBNET:-172.28.80}.22
    networks:
      default: { ipv4_address: "${SUBNET:-172.28.80}.22", aliases: [nodes.mcptt.internal] }
    ports: ["127.0.0.1:${NODE_B_PORT-8092}:8080"]

  node-c:
    <<: *node
    environment:
      <<: *node-environment
      MCPTT_CLUSTER__NODE: c
      MCPTT_CLUSTER__LISTEN: ${SUBNET:-172.28.80}.23:7800
      MCPTT_MEDIA__BIND: ${SUBNET:-172.28.80}.23
    networks:
      default: { ipv4_address: "${SUBNET:-172.28.80}.23", aliases: [nodes.mcptt.internal] }
    ports: ["127.0.0.1:${NODE_C_PORT-8093}:8080"]

  # `load` spreads the radios of each call over the nodes, where `demo` would put them on one.
  cluster-radios:
    <<: *mcptt
    profiles: [cluster]
    depends_on:
      node-a: { condition: service_healthy }
      node-b: { condition: service_healthy }
      node-c: { condition: service_healthy }
    command:
      - load
      - --server=http://node-a:8080
      - --server=http://node-b:8080
      - --server=http://node-c:8080
      - --token-file=/run/controlling/admin.token
      - --bind=${SUBNET:-172.28.80}.24
      - --calls=6
      - --radios=6
      - --late-entries=0
      - --duration=1h
    # It waits up to 15 s for its calls to fall idle, and then deletes them.
    stop_grace_period: 40s
    healthcheck: { disable: true }
    networks:
      default: { ipv4_address: "${SUBNET:-172.28.80}.24" }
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
  etcd-1:
  etcd-2:
  etcd-3:
