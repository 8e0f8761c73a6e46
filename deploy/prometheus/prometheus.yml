global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: windstream
    static_configs:
      # One entry a farm. Alerts name the instance, so in a fleet give each `labels: {instance: NAME}`.
      - targets: ["windstream:9108"]
