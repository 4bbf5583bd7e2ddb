apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -box-cache
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/component: box-cache
resources: [../../role]
