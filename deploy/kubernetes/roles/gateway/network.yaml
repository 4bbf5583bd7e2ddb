apiVersion: v1
kind: Service
metadata:
  name: waystation
spec:
  selector:
    app.kubernetes.io/name: waystation
  ports:
    - { name: http, port: 42425, targetPort: http }
---
apiVersion: v1
kind: Service
metadata:
  name: waystation-public
spec:
  type: LoadBalancer
  # Keeps clients' addresses, which limits and introductions depend on.
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: waystation
  ports:
    - { name: telehash-udp, port: 42424, targetPort: telehash-udp, protocol: UDP }
    - { name: telehash-tcp, port: 42424, targetPort: telehash-tcp, protocol: TCP }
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
        - { port: 42424, protocol: UDP }
        - { port: 42424, protocol: TCP }
  # A gateway also sends to clients whose flow the node has forgotten.
  egress:
    - ports:
        - { protocol: UDP }
