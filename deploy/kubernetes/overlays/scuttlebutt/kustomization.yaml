# The public relay, with a Scuttlebutt room and pub. Change each example.org, the image and the ingress class.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waystation
resources:
  - ../public
  - ../../roles/ssb-room
  - ../../roles/ssb-pub
  - durable-redis.yaml
  - ingress.yaml
images:
  - { name: waystation, newName: registry.example.org/waystation, newTag: 0.1.0 }
patches:
  - target: { kind: Deployment, name: waystation-ssb-.* }
    path: redis-urls.yaml
  # Each has a balancer of its own, and so a name of its own.
  - target: { kind: Deployment, name: waystation-ssb-room }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: WAYSTATION_PUBLIC_HOST, value: room.example.org }
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: WAYSTATION_SSB_WEB_URL, value: 'https://join.example.org' }
  - target: { kind: Deployment, name: waystation-ssb-pub }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: WAYSTATION_PUBLIC_HOST, value: pub.example.org }
  # First, so that a value in the ConfigMap `waystation` wins.
  - target: { kind: Deployment, name: waystation-ssb-pub }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/envFrom/0
        value: { configMapRef: { name: waystation-pub-capacity } }
configMapGenerator:
  # With Redis's own overhead, feeds and blobs together fit the durable Redis's maxmemory.
  - name: waystation-pub-capacity
    literals:
      - WAYSTATION_SSB_PUB_CAPACITY=1GiB
      - WAYSTATION_SSB_BLOB_CAPACITY=1GiB
      - WAYSTATION_SSB_BLOB_QUOTA=128MiB
      - WAYSTATION_SSB_BLOB_GUEST_QUOTA=256MiB
