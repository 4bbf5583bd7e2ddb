apiVersion: 1
providers:
  - name: Waystation
    type: file
    options:
      path: /etc/grafana/dashboards
