apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/part-of: waystation-redis
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: waystation
        - podSelector:
            matchLabels:
              app.kubernetes.io/part-of: waystation-redis
      ports:
        - { port: 6379 }
        - { port: 26379 }
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/part-of: waystation-redis
