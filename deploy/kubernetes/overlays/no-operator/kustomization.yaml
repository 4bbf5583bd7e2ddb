# The public relay for a cluster without the Prometheus Operator. Its pods have the usual annotations for scraping.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waystation
resources: [../public]
patches:
  - patch: |
      $patch: delete
      apiVersion: monitoring.coreos.com/v1
      kind: ServiceMonitor
      metadata: { name: waystation }
  - target: { kind: Deployment }
    patch: |
      - op: add
        path: /spec/template/metadata/annotations
        value: { prometheus.io/scrape: 'true', prometheus.io/port: '9464' }
