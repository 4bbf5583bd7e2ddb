apiVersion: apps/v1
kind: Deployment
metadata:
  name: waystation
spec:
  # No `replicas`: the autoscaler owns that number, and each apply would reset it.
  minReadySeconds: 10
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels:
      app.kubernetes.io/name: waystation
  template:
    metadata:
      labels:
        app.kubernetes.io/name: waystation
    spec:
      # A Service's variables, such as WAYSTATION_ZAX_PORT=tcp://..., would be read as settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: waystation
      containers:
        - name: waystation
          image: waystation
          args: [up]
          envFrom:
            - configMapRef: { name: waystation }
          env:
            - name: WAYSTATION_ROLES
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['app.kubernetes.io/component']
          ports:
            - { name: admin, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 2
            failureThreshold: 30
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          # Not /readyz: a restart does not bring Redis back.
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 10
            timeoutSeconds: 5
          # One event loop uses about one core. A CPU limit would only add pauses.
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: identity, mountPath: /var/lib/waystation, readOnly: true }
      volumes:
        - name: identity
          secret:
            secretName: waystation-identity-keyless
            defaultMode: 288 # 0440
