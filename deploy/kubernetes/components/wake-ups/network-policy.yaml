apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: wake-ups
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: waystation
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [zax-relay, router, box-cache] }
  policyTypes: [Egress]
  # Clients choose the push endpoints, so private and link-local addresses stay closed. Add a rule for a webhook of your own there.
  egress:
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
        - ipBlock: { cidr: '2000::/3' }
      ports:
        - { port: 443 }
