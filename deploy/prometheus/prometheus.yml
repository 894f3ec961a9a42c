# Scrapes each service's own port. List every worker, or use your platform's service discovery.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: capsettle
    authorization:
      credentials_file: /run/secrets/capsettle_metrics_token # holds CAPSETTLE_METRICS_TOKEN
    static_configs:
      - { targets: ["console:8400"], labels: { service: console } }
      - { targets: ["registry:8401"], labels: { service: registry } }
      - { targets: ["emergency:8402"], labels: { service: emergency } }
      - { targets: ["metering:8403"], labels: { service: metering } }
      - { targets: ["assessment:8404"], labels: { service: assessment } }
      - { targets: ["billing:8405"], labels: { service: billing } }
      - { targets: ["alerting:8406"], labels: { service: alerting } }
