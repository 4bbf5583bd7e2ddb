global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: waystation
    static_configs:
      - targets: ['gateway:9464', 'router:9464', 'box-cache:9464', 'zax-relay:9464']
