apiVersion: v1
kind: Namespace
metadata:
  name: waystation
  labels:
    pod-security.kubernetes.io/enforce: restricted
