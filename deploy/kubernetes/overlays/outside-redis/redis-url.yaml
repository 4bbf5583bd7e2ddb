apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: waystation
          env:
            - { name: REDIS_PASSWORD, $patch: delete }
            - name: WAYSTATION_REDIS
              value: null
              valueFrom:
                secretKeyRef: { name: waystation-redis-url, key: url }
