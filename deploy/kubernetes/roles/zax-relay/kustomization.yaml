apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -zax-relay
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/component: zax-relay
resources: [../../role, network.yaml]
patches:
  - target: { kind: Deployment }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: http, containerPort: 8080, protocol: TCP }
