apiVersion: batch/v1
kind: Job
metadata:
  name: waystation-bench
spec:
  # Resume it once the relay is ready.
  suspend: true
  backoffLimit: 0
  activeDeadlineSeconds: 1800
  template:
    metadata:
      labels:
        app.kubernetes.io/name: waystation-bench
    spec:
      restartPolicy: Never
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: bench
          image: waystation
          args:
            - bench
            - zax-phones
            - --relay=http://waystation-zax-relay:8080
            - --duration=5m
            - --rate=200
            - --clients=10000
            - --in-flight=256
            - --workers=2
            - --max-p99=500ms
          # A core for each worker.
          resources:
            requests: { cpu: '2', memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
