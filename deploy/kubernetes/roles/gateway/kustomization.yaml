apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -gateway
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/component: gateway
resources: [../../role, network.yaml]
patches:
  - target: { kind: Deployment }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: telehash-udp, containerPort: 42424, protocol: UDP }
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: telehash-tcp, containerPort: 42424, protocol: TCP }
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: http, containerPort: 42425, protocol: TCP }
