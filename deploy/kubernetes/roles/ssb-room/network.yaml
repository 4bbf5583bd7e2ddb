apiVersion: v1
kind: Service
metadata:
  name: waystation-public
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: waystation
  ports:
    - { name: ssb, port: 8008, targetPort: ssb }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: waystation-public
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: waystation
  policyTypes: [Ingress]
  ingress:
    - ports:
        - { port: 8008 }
---
apiVersion: v1
kind: Service
metadata:
  name: waystation
spec:
  selector:
    app.kubernetes.io/name: waystation
  ports:
    - { name: http, port: 8081, targetPort: http }
