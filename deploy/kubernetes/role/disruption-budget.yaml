apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: waystation
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: waystation
