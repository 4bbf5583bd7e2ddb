apiVersion: v1
kind: Service
metadata:
  name: waystation-admin
  labels:
    app.kubernetes.io/name: waystation-admin
spec:
  clusterIP: None
  # A pod that is not ready is the one whose metrics matter.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: waystation
  ports:
    - { name: admin, port: 9464, targetPort: admin }
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: waystation
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: waystation-admin
  endpoints:
    - port: admin
      interval: 15s
