# One node: a failover to a replica that is behind could fork the pub's feed.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: durable-redis
spec:
  serviceName: durable-redis
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: durable-redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: durable-redis
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        fsGroup: 999
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: redis
          image: redis:7.4-alpine
          command: [redis-server]
          args:
            - --dir
            - /data
            - --requirepass
            - $(REDIS_PASSWORD)
            - --appendonly
            - 'yes'
            - --appendfsync
            - always
            - --maxmemory
            - 3gb
            - --maxmemory-policy
            - noeviction
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: waystation-redis, key: password }
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            tcpSocket: { port: redis }
          resources:
            requests: { cpu: 250m, memory: 4Gi }
            limits: { memory: 6Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: durable-redis
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: durable-redis
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: durable-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: durable-redis
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/component: ssb-room } }
        - podSelector: { matchLabels: { app.kubernetes.io/component: ssb-pub } }
      ports:
        - { port: 6379 }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-durable-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: waystation
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: durable-redis } }
      ports:
        - { port: 6379 }
