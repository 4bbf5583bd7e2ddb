apiVersion: v1
kind: Service
metadata:
  name: sentinel
spec:
  clusterIP: None
  # The start scripts ask each other who the primary is before any of them is ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: sentinel
  ports:
    - { name: sentinel, port: 26379 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sentinel
spec:
  serviceName: sentinel
  replicas: 3
  # A pod that waits for a failover must not hold up the others.
  podManagementPolicy: Parallel
  # Some versions of Kubernetes ignore this under that policy, so it is readiness that paces a rollout.
  minReadySeconds: 20
  selector:
    matchLabels:
      app.kubernetes.io/name: sentinel
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sentinel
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
                  app.kubernetes.io/name: sentinel
      containers:
        - name: sentinel
          image: redis:7.4-alpine
          command: [sh, /scripts/sentinel.sh]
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
          ports:
            - { name: sentinel, containerPort: 26379 }
          readinessProbe:
            exec:
              command: [sh, /scripts/ready.sh, sentinel]
            periodSeconds: 2
            timeoutSeconds: 10
          resources:
            requests: { cpu: 50m, memory: 64Mi }
            limits: { memory: 64Mi }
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
  name: sentinel
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: sentinel
