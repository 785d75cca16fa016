# One server with both functions. Before applying this file, put your image below and create the API token:
#   kubectl create secret generic mcptt --from-literal=token="$(openssl rand -hex 32)"
apiVersion: v1
kind: Service
metadata:
  name: mcptt
  labels: { app.kubernetes.io/name: mcptt }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: mcptt }
  ports: [{ name: http, port: 8080, targetPort: http }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mcptt
  labels: { app.kubernetes.io/name: mcptt }
spec:
  # A second replica would be a separate server with its own calls. For several nodes, use cluster.yaml.
  replicas: 1
  serviceName: mcptt
  selector:
    matchLabels: { app.kubernetes.io/name: mcptt }
  template:
    metadata:
      labels: { app.kubernetes.io/name: mcptt }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8080" }
    spec:
      # Radios need the host's network: a Service has no port ranges and may hide a radio's source address, and
      # multicast does not leave a pod's network.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      # Radios know the server by its host's address, so the pod must come back on the same host.
      nodeSelector: { mcptt: media }
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: mcptt
          image: mcptt:0.1.0
          env:
            - name: MCPTT_MEDIA__BIND
              valueFrom: { fieldRef: { fieldPath: status.hostIP } }
            - name: MCPTT_ADMIN__TOKEN
              valueFrom: { secretKeyRef: { name: mcptt, key: token } }
            - { name: MCPTT_MEDIA__WORKERS, value: "2" }
            - { name: MCPTT_LOG__FORMAT, value: json }
          ports: [{ name: http, containerPort: 8080 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 1, failureThreshold: 60 }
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
          volumeMounts: [{ name: data, mountPath: /var/lib/mcptt }]
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 2Gi } }
