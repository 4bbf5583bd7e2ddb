apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -ssb-pub
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/component: ssb-pub
resources: [../../role, network.yaml]
patches:
  - target: { kind: Deployment }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: ssb, containerPort: 8009 }
