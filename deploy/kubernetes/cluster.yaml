# Three nodes of a cluster, on an etcd that runs elsewhere. Before applying this file, put your image and etcd's URLs
# below, and create the two secrets that docs/deployment.md describes.
apiVersion: v1
kind: Service
metadata:
  name: mcptt-cluster
  labels: { app.kubernetes.io/name: mcptt-cluster }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: mcptt-cluster }
  ports: [{ name: http, port: 8080, targetPort: http }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mcptt-cluster
  labels: { app.kubernetes.io/name: mcptt-cluster }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: mcptt-cluster }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mcptt-cluster
  labels: { app.kubernetes.io/name: mcptt-cluster }
spec:
  replicas: 3
  serviceName: mcptt-cluster
  # A host that is down must not keep the other pods from starting. Updates still go one at a time.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: { app.kubernetes.io/name: mcptt-cluster }
  template:
    metadata:
      labels: { app.kubernetes.io/name: mcptt-cluster }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8080" }
    spec:
      # Radios need the host's network: a Service has no port ranges and may hide a radio's source address, and
      # multicast does not leave a pod's network.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      # Radios know a node by its host's address. Label as many hosts as there are replicas, so that every labelled
      # host gets a pod again after a restart.
      nodeSelector: { mcptt: media }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: mcptt-cluster }
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: mcptt
          image: mcptt:0.1.0
          env:
            - name: MCPTT_MEDIA__BIND
              valueFrom: { fieldRef: { fieldPath: status.hostIP } }
            # A node is named after its host, not its pod, so that the name keeps its address when pods swap hosts.
            - name: MCPTT_CLUSTER__NODE
              valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
            # On IPv6 hosts, put brackets around $(MCPTT_MEDIA__BIND).
            - { name: MCPTT_CLUSTER__LISTEN, value: "$(MCPTT_MEDIA__BIND):7800" }
            - name: MCPTT_CLUSTER__ETCD
              value: https://etcd-1.example.org:2379,https://etcd-2.example.org:2379,https://etcd-3.example.org:2379
            - { name: MCPTT_CLUSTER__ETCD_CA, value: /run/etcd/ca.crt }
            - { name: MCPTT_CLUSTER__ETCD_CERT, value: /run/etcd/tls.crt }
            - { name: MCPTT_CLUSTER__ETCD_KEY, value: /run/etcd/tls.key }
            - { name: MCPTT_CLUSTER__SECRET_FILE, value: /run/mcptt/secret }
            - { name: MCPTT_ADMIN__TOKEN_FILE, value: /run/mcptt/token }
            - { name: MCPTT_MEDIA__WORKERS, value: "2" }
            - { name: MCPTT_LOG__FORMAT, value: json }
          ports:
            - { name: http, containerPort: 8080 }
            - { name: trunk, containerPort: 7800, protocol: UDP }
          # The API opens only once etcd has answered.
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 1, failureThreshold: 600 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 5, timeoutSeconds: 3 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, periodSeconds: 1 }
          # No CPU limit: throttling would hold up voice.
          resources:
            requests: { cpu: "2", memory: 256Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /run/mcptt, readOnly: true }
            - { name: etcd, mountPath: /run/etcd, readOnly: true }
      volumes:
        # defaultMode 288 is 0440 in octal.
        - { name: secrets, secret: { secretName: mcptt-cluster, defaultMode: 288 } }
        - { name: etcd, secret: { secretName: mcptt-etcd, defaultMode: 288 } }
