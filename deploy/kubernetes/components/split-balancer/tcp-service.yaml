apiVersion: v1
kind: Service
metadata:
  name: waystation-public-gateway-tcp
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: waystation
    app.kubernetes.io/component: gateway
  ports:
    - { name: telehash-tcp, port: 42424, targetPort: telehash-tcp, protocol: TCP }
