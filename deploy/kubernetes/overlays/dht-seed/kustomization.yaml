# The public relay, with seeds for TeleHash v1 and Telehash v2. Change example.org and the image.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waystation
resources:
  - ../public
  - ../../roles/dht-seed
images:
  - { name: waystation, newName: registry.example.org/waystation, newTag: 0.1.0 }
patches:
  - target: { kind: Deployment, name: waystation-dht-seed }
    path: redis-url.yaml
  # It has a balancer of its own, and so a name of its own.
  - target: { kind: Deployment, name: waystation-dht-seed }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: WAYSTATION_PUBLIC_HOST, value: seed.example.org }
