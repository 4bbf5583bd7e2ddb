# Every pod in the namespace may look up names, and do nothing else that another policy does not allow.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-dns
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: waystation
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: waystation
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              waystation/ingress: 'true'
      ports:
        - { port: http }
    - from:
        - namespaceSelector:
            matchLabels:
              waystation/monitoring: 'true'
      ports:
        - { port: admin }
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/part-of: waystation-redis
      ports:
        - { port: 6379 }
        - { port: 26379 }
