apiVersion: v1
kind: Service
metadata:
  name: waystation-public
spec:
  type: LoadBalancer
  # Keeps nodes' addresses, which are their names in v1.
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: waystation
  ports:
    - { name: telehash-v1, port: 42426, targetPort: telehash-v1, protocol: UDP }
    - { name: telehash-v2, port: 42427, targetPort: telehash-v2, protocol: UDP }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: waystation-public
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: waystation
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - { port: 42426, protocol: UDP }
        - { port: 42427, protocol: UDP }
  # A seed also makes first contacts.
  egress:
    - ports:
        - { protocol: UDP }
