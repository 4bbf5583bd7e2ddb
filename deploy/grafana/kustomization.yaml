apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: waystation-dashboard
    files: [waystation.json]
    options:
      disableNameSuffixHash: true
      # Grafana's dashboard sidecar looks for this label.
      labels: { grafana_dashboard: '1' }
