apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bench-to-relay
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: waystation-bench
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: waystation
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: relay-from-bench
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: waystation
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: waystation-bench
      ports:
        - { port: http }
