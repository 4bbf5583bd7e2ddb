apiVersion: v1
kind: Service
metadata:
  name: redis
spec:
  clusterIP: None
  # The start scripts ask each other who the primary is before any of them is ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: redis
  ports:
    - { name: redis, port: 6379 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  serviceName: redis
  replicas: 3
  # A pod that waits for a failover must not hold up the others.
  podManagementPolicy: Parallel
  # Some versions of Kubernetes ignore this under that policy, so it is readiness that paces a rollout.
  minReadySeconds: 20
  selector:
    matchLabels:
      app.kubernetes.io/name: redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: redis
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: redis
      containers:
        - name: redis
          image: redis:7.4-alpine
          command: [sh, /scripts/sentinel-node.sh]
          envFrom:
            - configMapRef: { name: redis }
          env:
            - name: POD
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: REDIS_HOST
              value: $(POD)-stable
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: waystation-redis, key: password }
            - name: REDIS_MAXMEMORY
              value: 1gb
          ports:
            - { name: redis, containerPort: 6379 }
          lifecycle:
            preStop:
              exec:
                command: [sh, /scripts/hand-over.sh]
          readinessProbe:
            exec:
              command: [sh, /scripts/ready.sh, node]
            periodSeconds: 2
            timeoutSeconds: 10
          # Twice maxmemory, since the fork that feeds a new replica may copy every page.
          resources:
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scripts, mountPath: /scripts, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - name: scripts
          configMap: { name: redis-scripts }
        - name: data
          emptyDir: { medium: Memory, sizeLimit: 8Mi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redis
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: redis
