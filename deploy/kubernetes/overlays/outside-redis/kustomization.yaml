# The public relay on a managed Redis. Its URL is in the Secret waystation-redis-url. Change the addresses and the port.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waystation
resources: [../public]
patches:
  - target: { labelSelector: app.kubernetes.io/part-of=waystation-redis }
    patch: |
      $patch: delete
      apiVersion: v1
      kind: Any
      metadata: { name: any }
  - target: { kind: Deployment }
    path: redis-url.yaml
  - target: { kind: NetworkPolicy, name: waystation }
    patch: |
      - op: replace
        path: /spec/egress
        value: [{ to: [{ ipBlock: { cidr: 10.0.0.0/16 } }], ports: [{ port: 6379 }] }]
