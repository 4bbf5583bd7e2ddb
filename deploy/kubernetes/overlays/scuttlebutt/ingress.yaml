apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: waystation-ssb-room
spec:
  ingressClassName: example
  tls:
    - { secretName: waystation-tls, hosts: [join.example.org] }
  rules:
    - host: join.example.org
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: waystation-ssb-room
                port: { name: http }
