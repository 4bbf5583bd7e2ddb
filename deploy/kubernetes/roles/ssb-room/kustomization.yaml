apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -ssb-room
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/component: ssb-room
resources: [../../role, network.yaml]
patches:
  - target: { kind: Deployment }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: ssb, containerPort: 8008 }
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: http, containerPort: 8081 }
      # The room's key is derived from a private key.
      - op: replace
        path: /spec/template/spec/volumes/0/secret/secretName
        value: waystation-identity
