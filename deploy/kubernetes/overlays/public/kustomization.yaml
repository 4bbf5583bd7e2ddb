# A monitored, highly available public relay. Change each example.org, the proxies and the ingress class.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waystation
resources:
  - namespace.yaml
  - ../../base
  - ../../monitoring
  - ../../../redis
# Uncomment what you need.
# components:
#   - ../../components/wake-ups
#   - ../../components/split-balancer
images:
  - { name: waystation, newName: registry.example.org/waystation, newTag: 0.1.0 }
configMapGenerator:
  - name: waystation
    behavior: merge
    literals:
      - WAYSTATION_PUBLIC_HOST=relay.example.org
      - WAYSTATION_ZAX_URL=https://zax.example.org
      - WAYSTATION_TELEHASH_HTTP_URL=https://telehash.example.org
      # The addresses of the ingress controller's pods.
      - WAYSTATION_TRUSTED_PROXIES=10.244.0.0/16
      - WAYSTATION_REDIS_MIN_REPLICAS=1
patches:
  - target: { kind: Deployment }
    path: redis-url.yaml
  - target: { kind: Ingress }
    patch: |
      - { op: add, path: /spec/ingressClassName, value: example }
      - { op: add, path: /spec/rules/0/host, value: zax.example.org }
      - { op: add, path: /spec/rules/1/host, value: telehash.example.org }
      - { op: add, path: /spec/tls/0/hosts, value: [zax.example.org, telehash.example.org] }
