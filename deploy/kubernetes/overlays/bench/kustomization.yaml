# A copy of the public relay in a namespace of its own, without rate limits, and a Job that loads it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waystation-bench
resources:
  - ../public
  - job.yaml
  - network-policies.yaml
images:
  - { name: waystation, newName: registry.example.org/waystation, newTag: 0.1.0 }
configMapGenerator:
  - name: waystation
    behavior: merge
    literals:
      - WAYSTATION_RATE_LIMITS=off
      - WAYSTATION_PUBLIC_HOST=waystation-gateway
      - WAYSTATION_ZAX_URL=https://zax.bench.invalid
      - WAYSTATION_TELEHASH_HTTP_URL=https://telehash.bench.invalid
# A relay without rate limits must not be reachable from outside, nor claim the public relay's hosts.
patches:
  - target: { kind: Ingress }
    patch: |
      - { op: add, path: /spec/ingressClassName, value: none }
      - { op: add, path: /spec/rules/0/host, value: zax.bench.invalid }
      - { op: add, path: /spec/rules/1/host, value: telehash.bench.invalid }
      - { op: add, path: /spec/tls/0/hosts, value: [zax.bench.invalid, telehash.bench.invalid] }
  - target: { kind: Service, name: waystation-public-gateway }
    patch: |
      - { op: replace, path: /spec/type, value: ClusterIP }
      - { op: remove, path: /spec/externalTrafficPolicy }
