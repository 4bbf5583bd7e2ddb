apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -dht-seed
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/component: dht-seed
resources: [../../role, network.yaml]
patches:
  # Lines and tables live in one process, so two pods must never answer at one address, even during an upgrade.
  - target: { kind: Deployment }
    patch: |
      - { op: add, path: /spec/replicas, value: 1 }
      - { op: replace, path: /spec/strategy, value: { type: Recreate } }
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: telehash-v1, containerPort: 42426, protocol: UDP }
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: telehash-v2, containerPort: 42427, protocol: UDP }
      - op: replace
        path: /spec/template/spec/volumes/0/secret/secretName
        value: waystation-dht-seed
  - patch: |
      $patch: delete
      apiVersion: autoscaling/v2
      kind: HorizontalPodAutoscaler
      metadata: { name: waystation }
  # For one pod, a budget either allows everything or blocks every drain of its node.
  - patch: |
      $patch: delete
      apiVersion: policy/v1
      kind: PodDisruptionBudget
      metadata: { name: waystation }
