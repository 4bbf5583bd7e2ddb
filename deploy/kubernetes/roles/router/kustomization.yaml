apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -router
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/component: router
resources: [../../role]
patches:
  # Of the default roles, the only one with the private keys.
  - target: { kind: Deployment }
    patch: |
      - op: replace
        path: /spec/template/spec/volumes/0/secret/secretName
        value: waystation-identity
