apiVersion: v1
kind: Service
metadata:
  name: waystation
spec:
  selector:
    app.kubernetes.io/name: waystation
  ports:
    - { name: http, port: 8080, targetPort: http }
