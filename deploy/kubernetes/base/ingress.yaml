# The overlay fills in the host names.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: waystation
spec:
  tls:
    - secretName: waystation-tls
  rules:
    - http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: waystation-zax-relay
                port: { name: http }
    - http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: waystation-gateway
                port: { name: http }
